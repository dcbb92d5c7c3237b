//! The work queue within one process, through its public interface, over each transport.

#![cfg(feature = "queue")]

#[path = "../common/listener.rs"]
mod listener;

macro_rules! suite {
    ($transport:ident, $over_channels:literal) => {
        #[path = "."]
        #[allow(clippy::duplicate_mod, reason = "the same tests run over both")]
        mod $transport {
            pub(crate) const OVER_CHANNELS: bool = $over_channels;

            mod access;
            mod cancelling;
            mod churn;
            mod closing;
            mod delivery;
            mod many;
            mod rescue;
            mod sequences;
            mod settings;
            mod sharing;
            mod statistics;
            mod support;
            mod wakers;
        }
    };
}

suite!(shared_memory, false);
suite!(channels, true);

mod runtimes;
mod tasks;
