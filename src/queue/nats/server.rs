//! Where the server is, and how to log in to it.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;

use super::connection::Troubles;
use super::{ConnectError, credentials};
use crate::events::emit;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The client gives a silent server up after three of these. The watchdog mostly does so sooner.
const PING_INTERVAL: Duration = Duration::from_secs(60);
const FIRST_RECONNECT: Duration = Duration::from_millis(50);
const LONGEST_RECONNECT: Duration = Duration::from_secs(2);
/// How the errors that come from the server itself begin.
pub(super) const SERVER_SAYS: &str = "the server says: ";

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
    tls_first: bool,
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

pub(super) fn unusable(path: &Path, reason: impl ToString) -> ConnectError {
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

/// The first attempt is made at once. The delays then double, and each is cut by up to half, so that
/// the clients of a server that comes back do not all come together.
fn reconnect_delay(attempt: usize) -> Duration {
    let Some(doublings) = attempt.checked_sub(2) else {
        return Duration::ZERO;
    };
    let share = 0.5 + 0.5 * (RandomState::new().hash_one(()) as f64 / u64::MAX as f64);
    (FIRST_RECONNECT * (1 << doublings.min(8)))
        .min(LONGEST_RECONNECT)
        .mul_f64(share)
}

fn note(troubles: &Troubles, event: Event) {
    match event {
        Event::ServerError(error) => {
            let error = error.to_string();
            troubles.note_error(&format!(
                "{SERVER_SAYS}{}",
                error.trim_start_matches("nats: ")
            ));
        }
        Event::SlowConsumer(_) => troubles.note_error("messages came faster than they were read"),
        Event::Disconnected | Event::LameDuckMode => {
            emit!(
                WARN,
                "waitline::queue",
                "NATS connection",
                event = tracing::field::display(event)
            );
        }
        // A failed reconnect is noted with its cause, which this event lacks, before the next.
        _ => emit!(
            DEBUG,
            "waitline::queue",
            "NATS connection",
            event = tracing::field::display(event)
        ),
    }
}

fn note_failed_reconnects(troubles: &Troubles, pool: &[async_nats::Server]) {
    for server in pool {
        if let Some(error) = &server.last_error {
            // The client's kind of error comes first, and may say the same as the server.
            let mut parts = Vec::from_iter(error.split(": ").filter(|&part| part != "nats"));
            parts.dedup();
            let cause = parts.join(": ");
            let host = hosts(std::slice::from_ref(&server.addr));
            troubles.note_error(&format!("cannot reconnect to {host}: {}", cause));
        }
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
            tls_first: false,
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

    /// Logs in with a `.creds` file: a user's JWT and NKey seed. It is read at each connect.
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

    /// Insists on TLS, and starts with its handshake, for a server with `handshake_first` set.
    pub fn tls_first(mut self) -> Self {
        self.tls_first = true;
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

    fn options(
        &self,
        login: Option<Login>,
        troubles: &Arc<Troubles>,
    ) -> Result<ConnectOptions, ConnectError> {
        let options = match login {
            None => ConnectOptions::new(),
            Some(Login::Token(token)) => ConnectOptions::with_token(token),
            Some(Login::Password(user, password)) => {
                ConnectOptions::with_user_and_password(user, password)
            }
            Some(Login::Nkey(seed)) => ConnectOptions::with_nkey(seed),
            Some(Login::File(path)) => credentials::options(path)?,
        };
        let (on_event, on_reconnect) = (Arc::clone(troubles), Arc::clone(troubles));
        let mut options = options
            .name("waitline")
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .reconnect_delay_callback(reconnect_delay)
            .reconnect_to_server_callback(move |pool, _| {
                note_failed_reconnects(&on_reconnect, &pool);
                std::future::ready(None)
            })
            .event_callback(move |event| {
                note(&on_event, event);
                std::future::ready(())
            });
        if self.tls_first {
            options = options.tls_first();
        }
        for path in &self.root_certificates {
            options = options.add_root_certificates(readable(path)?);
        }
        if let Some((certificate, key)) = &self.client_certificate {
            options = options.add_client_certificate(readable(certificate)?, readable(key)?);
        }
        Ok(options)
    }

    /// Whether it is the only URL of a cluster that is reached over TLS.
    fn lacks_failover(&self, addresses: &[ServerAddr], client: &Client) -> bool {
        let info = client.server_info();
        let has_files = !self.root_certificates.is_empty() || self.client_certificate.is_some();
        let is_tls =
            info.tls_required || self.tls_first || has_files || addresses[0].tls_required();
        is_tls && addresses.len() == 1 && info.cluster.is_some()
    }

    pub(super) async fn connect(&self, troubles: &Arc<Troubles>) -> Result<Client, ConnectError> {
        let (addresses, login) = self.addresses()?;
        let servers = hosts(&addresses);
        // The client's own timeout leaves out looking up a name, and the delays between servers.
        let more = addresses.len() as u32 - 1;
        let patience =
            CONNECT_TIMEOUT + (CONNECT_TIMEOUT + LONGEST_RECONNECT) * more + Duration::from_secs(1);
        let connecting = self.options(login, troubles)?.connect(addresses.clone());
        let reason = match tokio::time::timeout(patience, connecting).await {
            Ok(Ok(client)) => {
                if self.lacks_failover(&addresses, &client) {
                    troubles.note_warning(
                        "this server is one of a cluster, and over TLS the client may not move to \
                         the others: give every URL, with commas between them",
                    );
                }
                return Ok(client);
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reconnects_back_off_to_a_limit_with_jitter() {
        assert_eq!(reconnect_delay(1), Duration::ZERO);
        for (attempt, full) in [(2, 50), (3, 100), (6, 800), (usize::MAX, 2000)] {
            let delays = [(); 20].map(|()| reconnect_delay(attempt));
            let full = Duration::from_millis(full);
            assert!(delays.iter().all(|delay| (full / 2..=full).contains(delay)));
            assert!(delays.iter().any(|&delay| delay != delays[0]));
        }
    }
}
