//! The work queue over a real `nats-server`, which each test starts for itself.

#![cfg(feature = "nats")]

#[cfg(feature = "cli")]
mod commands;
mod connecting;
#[cfg(all(feature = "cli", unix))]
mod containment;
mod delivery;
#[cfg(all(feature = "cli", unix))]
mod faults;
#[cfg(all(feature = "cli", unix))]
mod jobs;
mod limits;
#[path = "../common/listener.rs"]
mod listener;
#[cfg(feature = "cli")]
mod process;
mod released;
mod server;
#[cfg(all(feature = "cli", unix))]
mod troubles;

use std::time::Duration;

use self::server::PATIENCE;

const MS: Duration = Duration::from_millis(1);

/// Fails the test, rather than let it hang.
async fn soon<F: Future>(future: F) -> F::Output {
    let outcome = tokio::time::timeout(PATIENCE, future).await;
    outcome.expect("it should not take this long")
}

async fn until(mut condition: impl FnMut() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(2 * MS).await;
        }
    })
    .await;
}
