//! The flags that say how to reach a NATS server.

use std::path::PathBuf;

use clap::Args;
use waitline::queue::nats::Server;

/// It has no `Debug`, as the URL and the token are secrets.
#[derive(Args)]
#[command(next_help_heading = "NATS")]
pub(crate) struct ServerFlags {
    /// The server, as nats://HOST:PORT or tls://HOST:PORT, or a cluster's with commas between
    /// them. USER:PASSWORD@ or TOKEN@ may come before the host
    #[arg(long, value_name = "URL")]
    nats: Option<String>,
    /// Log in with a token. Unlike a flag, the variable NATS_TOKEN is hidden from other users, as
    /// are NATS_USER and NATS_PASSWORD
    #[arg(long, requires = "nats", allow_hyphen_values = true)]
    token: Option<String>,
    /// Log in with a credentials file
    #[arg(long, value_name = "FILE", requires = "nats", conflicts_with = "token")]
    creds: Option<PathBuf>,
    /// Insist on TLS, and trust the certificates in this PEM file
    #[arg(long, value_name = "FILE", requires = "nats")]
    tls_ca: Option<PathBuf>,
    /// Insist on TLS, and present this PEM certificate
    #[arg(long, value_name = "FILE", requires_all = ["nats", "tls_key"])]
    tls_cert: Option<PathBuf>,
    /// The private key of that certificate
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Insist on TLS, and start with its handshake, for a server with handshake_first
    #[arg(long, requires = "nats")]
    tls_first: bool,
}

impl ServerFlags {
    /// `None` without `--nats`. Flags come before the URL's credentials, and those before variables.
    pub(crate) fn server(&self) -> Option<Server> {
        let url = self.nats.as_ref()?;
        let variable = |name| {
            let value = std::env::var(name).ok();
            value.filter(|value| !value.is_empty() && !url.contains('@'))
        };
        let mut server = Server::new(url);
        if let Some(path) = &self.creds {
            server = server.credentials_file(path);
        } else if let Some(token) = self.token.clone().or_else(|| variable("NATS_TOKEN")) {
            server = server.token(token);
        } else if let Some(user) = variable("NATS_USER") {
            server = server.user_and_password(user, variable("NATS_PASSWORD").unwrap_or_default());
        }
        if let Some(path) = &self.tls_ca {
            server = server.root_certificates(path);
        }
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            server = server.client_certificate(certificate, key);
        }
        if self.tls_first {
            server = server.tls_first();
        }
        Some(server)
    }
}
