//! A lock's distributions, which take a few bytes a sample while there are few samples.

use crate::meter::{Distribution, LockStats, Mode};

const SERIES: usize = 14;
/// The most bytes of single samples.
const MOST_PACKED: usize = 320;

/// One of the distributions of [`LockStats`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Series(u8);

impl Series {
    pub(super) const HOLD_BEFORE_UPGRADE: Self = Self(8);
    pub(super) const HANDOFF: Self = Self(9);
    pub(super) const INTERARRIVAL: Self = Self(10);
    pub(super) const RELEASE: Self = Self(11);
    pub(super) const TIMEOUT_WAIT: Self = Self(12);
    pub(super) const CANCELLED_WAIT: Self = Self(13);

    pub(super) fn wait(mode: Mode) -> Self {
        Self(mode as u8)
    }

    pub(super) fn hold(mode: Mode) -> Self {
        Self(4 + mode as u8)
    }

    /// All of them, by number.
    fn of(stats: &mut LockStats) -> [&mut Distribution; SERIES] {
        [
            &mut stats.read.wait,
            &mut stats.upgradable.wait,
            &mut stats.write.wait,
            &mut stats.upgrade.wait,
            &mut stats.read.hold,
            &mut stats.upgradable.hold,
            &mut stats.write.hold,
            &mut stats.upgrade.hold,
            &mut stats.hold_before_upgrade,
            &mut stats.handoff,
            &mut stats.interarrival,
            &mut stats.release,
            &mut stats.timeout_wait,
            &mut stats.cancelled_wait,
        ]
    }
}

#[derive(Debug)]
pub(super) enum Times {
    /// Each sample is a byte with its series and its length, and then that many bytes of time.
    Packed(Vec<u8>),
    Counted(Box<[Distribution; SERIES]>),
}

impl Default for Times {
    fn default() -> Self {
        Self::Packed(Vec::new())
    }
}

impl Times {
    #[inline]
    pub(super) fn record(&mut self, series: Series, ns: u64, count: u64) {
        match self {
            Self::Counted(all) => all[usize::from(series.0)].record_nanos(ns, count),
            Self::Packed(bytes) if count <= 1 && bytes.len() + 9 <= MOST_PACKED => {
                if count == 1 {
                    pack(bytes, series, ns);
                }
            }
            Self::Packed(bytes) => {
                let mut all = Box::<[Distribution; SERIES]>::default();
                unpack(bytes, all.each_mut());
                all[usize::from(series.0)].record_nanos(ns, count);
                *self = Self::Counted(all);
            }
        }
    }

    pub(super) fn copy_to(&self, stats: &mut LockStats) {
        match self {
            Self::Packed(bytes) => unpack(bytes, Series::of(stats)),
            Self::Counted(all) => {
                (Series::of(stats).into_iter().zip(&**all))
                    .for_each(|(to, from)| to.clone_from(from));
            }
        }
    }
}

fn pack(bytes: &mut Vec<u8>, series: Series, ns: u64) {
    let length = 8 - ns.leading_zeros() as usize / 8;
    bytes.reserve_exact((bytes.len() + 1 + length).next_multiple_of(32) - bytes.len());
    bytes.push(series.0 << 4 | length as u8);
    bytes.extend(&ns.to_le_bytes()[..length]);
}

fn unpack(mut bytes: &[u8], all: [&mut Distribution; SERIES]) {
    while let [head, rest @ ..] = bytes {
        let (time, rest) = rest.split_at(usize::from(head & 0xf));
        let ns = (time.iter().rev()).fold(0, |ns, &byte| ns << 8 | u64::from(byte));
        all[usize::from(head >> 4)].record_nanos(ns, 1);
        bytes = rest;
    }
}
