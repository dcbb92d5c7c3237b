//! Collects the events that one thread causes.

use std::io::{self, Write};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use tracing::Dispatch;
use tracing::subscriber::{DefaultGuard, NoSubscriber};

use crate::support::PATIENCE;

#[derive(Clone, Default)]
pub(crate) struct Log(Arc<Mutex<Vec<u8>>>);

impl Log {
    /// Listens for as long as the guard lives.
    pub(crate) fn listen() -> (Self, DefaultGuard) {
        // With a single subscriber, tracing lets another test's thread switch these events off.
        static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(NoSubscriber::new()));
        LazyLock::force(&SECOND);
        let log = Self::default();
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt().with_writer(move || writer.clone());
        (log, tracing::subscriber::set_default(subscriber.finish()))
    }

    /// Keeps the subscriber from writing.
    pub(crate) fn block(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap()
    }

    /// Whether nothing has the subscriber any more.
    pub(crate) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    /// Every event so far.
    pub(crate) fn lines(&self) -> Vec<String> {
        assert!(waitline::meter::flush_events(PATIENCE));
        let text = String::from_utf8(self.block().clone()).unwrap();
        text.lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub(crate) fn take<const N: usize>(&self) -> [String; N] {
        let lines = self.lines().try_into().unwrap();
        self.block().clear();
        lines
    }
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.block().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
