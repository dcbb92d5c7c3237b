//! A `.creds` file, which is read at each connect, since its JWT expires and is renewed.

use std::path::{Path, PathBuf};

use async_nats::{Auth, AuthError, ConnectOptions};
use nkeys::KeyPair;

use super::ConnectError;
use super::server::unusable;

/// The JWT and the key. Each is on the line after one that opens a block.
fn read(path: &Path) -> Result<(String, KeyPair), ConnectError> {
    let text = std::fs::read_to_string(path).map_err(|error| unusable(path, error))?;
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
    let opens = |line: &str| line.contains("---") && line.contains("BEGIN");
    let mut values =
        (lines().zip(lines().skip(1))).filter_map(|(line, next)| opens(line).then_some(next));
    let (jwt, key) = (
        values.next(),
        values.next().and_then(|seed| KeyPair::from_seed(seed).ok()),
    );
    (jwt.map(str::to_owned).zip(key))
        .ok_or_else(|| unusable(path, "it must hold a user's JWT and NKey seed"))
}

fn sign(path: &Path, nonce: &[u8]) -> Result<Auth, AuthError> {
    let (jwt, key) = read(path).map_err(AuthError::new)?;
    let mut auth = Auth::new();
    (auth.jwt, auth.signature) = (Some(jwt), Some(key.sign(nonce).map_err(AuthError::new)?));
    Ok(auth)
}

pub(super) fn options(path: PathBuf) -> Result<ConnectOptions, ConnectError> {
    read(&path)?;
    // The process may change its folder later.
    let path = std::path::absolute(&path).unwrap_or(path);
    Ok(ConnectOptions::with_auth_callback(move |nonce| {
        std::future::ready(sign(&path, &nonce))
    }))
}
