//! How far arrivals are from a Poisson stream.

/// Each figure is 1 for a Poisson stream, lower for regular arrivals and higher for bursts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Burstiness {
    /// The scv of the gaps between arrivals.
    pub(super) gap_scv: f64,
    /// The variance of the counts in equal windows, over their mean.
    pub(super) dispersion: f64,
    arrivals: f64,
    windows: f64,
}

impl Burstiness {
    /// `times` are in order. `None` if they are too few to judge, or all equal.
    pub(super) fn of(times: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let first = times.clone().next()?;
        let (mut arrivals, mut last, mut squares) = (0.0_f64, first, 0.0);
        for time in times.clone() {
            arrivals += 1.0;
            squares += (time - std::mem::replace(&mut last, time)).powi(2);
        }
        let span = last - first;
        if arrivals < 20.0 || span <= 0.0 {
            return None;
        }
        // Windows long enough to show slow swings of the rate, which the gaps hide.
        let windows = (arrivals / arrivals.sqrt().min(100.0)).floor();
        let mut counts = vec![0_u32; windows as usize];
        for time in times {
            counts[(((time - first) / span * windows).min(windows - 1.0)) as usize] += 1;
        }
        let mean = arrivals / windows;
        let deviations = counts
            .iter()
            .map(|&count| (f64::from(count) - mean).powi(2));
        Some(Self {
            gap_scv: (squares * (arrivals - 1.0) / (span * span) - 1.0).max(0.0),
            dispersion: deviations.sum::<f64>() / (windows - 1.0) / mean,
            arrivals,
            windows,
        })
    }

    /// A warning about these `arrivals`, if they are off by more than matters and chance allows.
    pub(super) fn warning(&self, arrivals: &str) -> Option<String> {
        // Four standard errors of each figure's logarithm, for a true Poisson stream.
        let gap_limit = (8.0 / self.arrivals.sqrt()).exp().max(1.3);
        let count_limit = (4.0 * (2.0 / (self.windows - 1.0)).sqrt()).exp().max(2.0);
        let (manner, effect) = if self.gap_scv > gap_limit || self.dispersion > count_limit {
            ("come in bursts", "longer")
        } else if self.gap_scv < 1.0 / gap_limit {
            ("are evenly spaced", "shorter")
        } else {
            return None;
        };
        Some(format!(
            "{arrivals} are far from Poisson: they {manner} (the scv of their gaps is {:.2} and the \
             dispersion of their counts {:.1}, where Poisson has 1), so real waits are likely \
             {effect} than predicted; `simulate` replays the trace itself",
            self.gap_scv, self.dispersion,
        ))
    }
}
