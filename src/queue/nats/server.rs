//! Where the server is, and how to log in to it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;

use super::ConnectError;
use crate::events::emit;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The client gives a silent server up after three of these. Its own default takes minutes.
const PING_INTERVAL: Duration = Duration::from_secs(2);

/// A NATS server or cluster, with the credentials and TLS settings to reach it.
///
/// A URL alone converts into one. Its `Debug` output, and the errors and `tracing` events that
/// come of it, show hosts and ports but no secret.
///
/// ```
/// use waitline::queue::nats::Server;
///
/// let server = Server::new("tls://a.example:4222,tls://b.example:4222")
///     .token("s3cret")
///     .root_certificates("ca.pem");
/// assert!(!format!("{server:?}").contains("s3cret"));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Server {
    urls: String,
    login: Option<Login>,
    root_certificates: Vec<PathBuf>,
    client_certificate: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, PartialEq)]
enum Login {
    Token(String),
    Password(String, String),
    Nkey(String),
    File(PathBuf),
}

fn invalid(reason: &'static str) -> ConnectError {
    ConnectError::InvalidUrl { reason }
}

fn unusable(path: &Path, reason: impl ToString) -> ConnectError {
    ConnectError::File {
        path: path.to_owned(),
        reason: reason.to_string(),
    }
}

/// The client would not say which file it could not read.
fn readable(path: &Path) -> Result<PathBuf, ConnectError> {
    std::fs::File::open(path).map_err(|error| unusable(path, error))?;
    Ok(path.to_owned())
}

/// Parts a URL from its credentials, which the client would ignore and write to its log.
fn parse(url: &str) -> Result<(ServerAddr, Option<Login>), ConnectError> {
    const FORM: &str = "it must be nats://HOST:PORT or tls://HOST:PORT, with any of , / ? # in \
                        its credentials percent-encoded";
    let address: ServerAddr = url.trim().parse().map_err(|_| invalid(FORM))?;
    let plain = !address.is_websocket() && !address.host().is_empty();
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let login = match (address.username(), address.password()) {
        (user, Some(password)) => Some(Login::Password(
            user.map(decode).unwrap_or_default(),
            decode(password),
        )),
        (token, None) => token.map(decode).map(Login::Token),
    };
    let mut url = address.into_inner();
    // With anything after the port, what was taken for the host may be a part of a secret.
    let has_tail = url.path().len() > 1 || url.query().is_some() || url.fragment().is_some();
    if !plain || has_tail || url.set_username("").and(url.set_password(None)).is_err() {
        return Err(invalid(FORM));
    }
    Ok((ServerAddr::from_url(url).map_err(|_| invalid(FORM))?, login))
}

fn hosts(addresses: &[ServerAddr]) -> String {
    let host = |address: &ServerAddr| match address.host() {
        host if host.contains(':') => format!("[{host}]:{}", address.port()),
        host => format!("{host}:{}", address.port()),
    };
    addresses.iter().map(host).collect::<Vec<_>>().join(", ")
}

async fn note(event: Event) {
    match event {
        Event::Connected | Event::Closed | Event::Draining => {
            emit!(
                DEBUG,
                "waitline::queue",
                "NATS connection",
                event = tracing::field::display(event)
            );
        }
        _ => emit!(
            WARN,
            "waitline::queue",
            "NATS connection",
            event = tracing::field::display(event)
        ),
    }
}

impl Server {
    /// One URL, or several of one cluster with commas between them.
    ///
    /// `tls://` insists on TLS. A URL may hold `TOKEN@` or `USER:PASSWORD@`, percent-encoded.
    pub fn new(urls: impl Into<String>) -> Self {
        Self {
            urls: urls.into(),
            login: None,
            root_certificates: Vec::new(),
            client_certificate: None,
        }
    }

    fn login(mut self, login: Login) -> Self {
        self.login = Some(login);
        self
    }

    /// Logs in with a token. Like each way to log in, it replaces any other, the URL's included.
    pub fn token(self, token: impl Into<String>) -> Self {
        self.login(Login::Token(token.into()))
    }

    /// Logs in with a user's name and password.
    pub fn user_and_password(self, user: impl Into<String>, password: impl Into<String>) -> Self {
        self.login(Login::Password(user.into(), password.into()))
    }

    /// Logs in with the seed of an NKey.
    pub fn nkey(self, seed: impl Into<String>) -> Self {
        self.login(Login::Nkey(seed.into()))
    }

    /// Logs in with a `.creds` file: a user's JWT and NKey seed.
    pub fn credentials_file(self, path: impl Into<PathBuf>) -> Self {
        self.login(Login::File(path.into()))
    }

    /// Insists on TLS, and trusts the certificates in this PEM file.
    pub fn root_certificates(mut self, path: impl Into<PathBuf>) -> Self {
        self.root_certificates.push(path.into());
        self
    }

    /// Insists on TLS, and presents this certificate. Both files are PEM.
    pub fn client_certificate(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.client_certificate = Some((certificate.into(), key.into()));
        self
    }

    fn addresses(&self) -> Result<(Vec<ServerAddr>, Option<Login>), ConnectError> {
        let (mut addresses, mut login) = (Vec::new(), None);
        for (index, url) in self.urls.split(',').enumerate() {
            if index > 0 && url.contains('@') && !url.contains("://") {
                return Err(invalid("a comma in its credentials must be written %2C"));
            }
            let (address, own) = parse(url)?;
            if own.is_some() && login.is_some() && own != login {
                return Err(invalid("all servers must take the same credentials"));
            }
            login = login.or(own);
            addresses.push(address);
        }
        Ok((addresses, self.login.clone().or(login)))
    }

    fn options(&self, login: Option<Login>) -> Result<ConnectOptions, ConnectError> {
        let mut options = ConnectOptions::new()
            .name("waitline")
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .reconnect_delay_callback(|attempts| {
                Duration::from_millis(50) * attempts.saturating_sub(1).min(10) as u32
            })
            .event_callback(note);
        for path in &self.root_certificates {
            options = options.add_root_certificates(readable(path)?);
        }
        if let Some((certificate, key)) = &self.client_certificate {
            options = options.add_client_certificate(readable(certificate)?, readable(key)?);
        }
        Ok(match login {
            None => options,
            Some(Login::Token(token)) => options.token(token),
            Some(Login::Password(user, password)) => options.user_and_password(user, password),
            Some(Login::Nkey(seed)) => options.nkey(seed),
            Some(Login::File(path)) => {
                let text =
                    std::fs::read_to_string(&path).map_err(|error| unusable(&path, error))?;
                let options = options.credentials(&text);
                options.map_err(|_| unusable(&path, "it must hold a user's JWT and NKey seed"))?
            }
        })
    }

    pub(super) async fn connect(&self) -> Result<Client, ConnectError> {
        let (addresses, login) = self.addresses()?;
        let servers = hosts(&addresses);
        // The client's own timeout leaves out looking up a name.
        let patience = CONNECT_TIMEOUT * addresses.len() as u32 + Duration::from_secs(1);
        let connecting = self.options(login)?.connect(addresses);
        let reason = match tokio::time::timeout(patience, connecting).await {
            Ok(Ok(client)) => return Ok(client),
            Ok(Err(error)) => match error.kind() {
                ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                    return Err(ConnectError::Unauthorized { servers });
                }
                _ => error.to_string(),
            },
            Err(_) => "timed out".to_owned(),
        };
        Err(ConnectError::Unreachable { servers, reason })
    }
}

impl From<&str> for Server {
    fn from(urls: &str) -> Self {
        Self::new(urls)
    }
}

impl From<String> for Server {
    fn from(urls: String) -> Self {
        Self::new(urls)
    }
}

impl From<&String> for Server {
    fn from(urls: &String) -> Self {
        Self::new(urls)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts = self.addresses().map(|(addresses, _)| hosts(&addresses));
        f.debug_struct("Server")
            .field("hosts", &hosts.as_deref().unwrap_or("invalid"))
            .field("root_certificates", &self.root_certificates)
            .finish_non_exhaustive()
    }
}
