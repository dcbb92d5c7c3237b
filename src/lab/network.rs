//! Connecting to NATS from code that is not async.

use tokio::runtime::Runtime;

use super::LabError;
use crate::queue::nats::ConnectError;

/// Starts a runtime with one thread of its own, and connects on it.
///
/// # Errors
///
/// If there is no thread to be had, or `connect` fails.
pub fn start<T>(
    connect: impl Future<Output = Result<T, ConnectError>>,
) -> Result<(Runtime, T), LabError> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("waitline-nats")
        .enable_all()
        .build()?;
    match runtime.block_on(connect) {
        Ok(connected) => Ok((runtime, connected)),
        Err(error) => {
            // Dropping it would wait for a look-up of the server's name that has timed out.
            runtime.shutdown_background();
            Err(error.into())
        }
    }
}

impl From<ConnectError> for LabError {
    fn from(error: ConnectError) -> Self {
        match error {
            ConnectError::Unreachable { .. }
            | ConnectError::Unauthorized { .. }
            | ConnectError::Refused { .. }
            | ConnectError::NoAnswer { .. } => Self::Failed(error.to_string()),
            _ => Self::Input(error.to_string()),
        }
    }
}
