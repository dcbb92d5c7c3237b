//! Chooses which uncontended requests to time.

/// In the long run, one request is timed per this many nanoseconds at most.
const PACE_NS: u64 = 20_000;
/// A burst may run this far ahead of the pace, so its first 2,000 requests are all timed.
const BURST_NS: u64 = 2_000 * PACE_NS;
/// The most requests that one sample stands for, on average. A lock that goes quiet after a
/// burst misses no more than twice this many before it is timed in full again.
const MAX_PERIOD: u64 = 512;

#[derive(Debug)]
pub(super) struct Sampler {
    /// The number of the last request that a sample stood for.
    covered: u64,
    period: u64,
    /// When the samples so far would have been taken, had they kept to the pace.
    paced_ns: u64,
}

impl Sampler {
    pub(super) const fn new() -> Self {
        Self {
            covered: 0,
            period: 1,
            paced_ns: 0,
        }
    }

    /// Takes request `number` as a sample. Returns how many requests it stands for, and the
    /// number of the next one to time.
    pub(super) fn take(&mut self, number: u64, now_ns: u64) -> (u32, u64) {
        // Readers can get here out of order; each still stands for itself.
        let weight = number.saturating_sub(self.covered).max(1);
        self.covered += weight;
        self.paced_ns = self.paced_ns.clamp(now_ns, now_ns + BURST_NS) + PACE_NS;
        self.period = match self.paced_ns - now_ns {
            ahead if ahead > BURST_NS => (2 * self.period).min(MAX_PERIOD),
            ahead if ahead > BURST_NS / 2 => self.period.div_ceil(2),
            _ => 1,
        };
        // The clock's low bits vary the gap, so that it cannot lock on to a pattern in the program.
        let jitter = now_ns.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (
            u32::try_from(weight).unwrap_or(u32::MAX),
            number + 1 + jitter % (2 * self.period - 1),
        )
    }

    /// Forgets the requests up to `number`, which no sample will stand for.
    pub(super) fn skip_to(&mut self, number: u64) {
        self.covered = self.covered.max(number);
    }
}
