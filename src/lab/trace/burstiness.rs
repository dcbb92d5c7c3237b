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
    /// `times` are in order, from a clock with this `tick`. `None` if they are too few to judge, or all equal.
    pub(super) fn of(times: impl Iterator<Item = f64> + Clone, tick: f64) -> Option<Self> {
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
        // Windows long enough to show slow swings of the rate, which the gaps hide. They are
        // whole ticks, so that the clock makes no difference to the counts.
        let length = (span + tick) / (arrivals / arrivals.sqrt().min(100.0)).floor();
        let length = tick * (length / tick).floor().max(1.0);
        let windows = ((span + 1.5 * tick) / length).floor().clamp(2.0, arrivals);
        let mut counts = vec![0_u32; windows as usize];
        for time in times {
            if let Some(count) = counts.get_mut(((time - first + 0.5 * tick) / length) as usize) {
                *count += 1;
            }
        }
        let mean = counts.iter().map(|&count| f64::from(count)).sum::<f64>() / windows;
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
    /// With a coarse clock their gaps mean nothing.
    pub(super) fn warning(&self, arrivals: &str, is_clock_coarse: bool) -> Option<String> {
        // Four standard errors of each figure's logarithm, for a true Poisson stream.
        let gap_limit = (8.0 / self.arrivals.sqrt()).exp().max(1.3);
        let count_limit = (4.0 * (2.0 / (self.windows - 1.0)).sqrt()).exp().max(2.0);
        let gap_scv = if is_clock_coarse { 1.0 } else { self.gap_scv };
        let (manner, effect) = if gap_scv > gap_limit || self.dispersion > count_limit {
            ("come in bursts", "short")
        } else if gap_scv < 1.0 / gap_limit
            || (is_clock_coarse && self.dispersion < 1.0 / count_limit)
        {
            ("are evenly spaced", "long")
        } else {
            return None;
        };
        let gaps = match is_clock_coarse {
            true => String::new(),
            false => format!("the scv of their gaps is {gap_scv:.2} and "),
        };
        Some(format!(
            "{arrivals} are far from Poisson: they {manner} ({gaps}the dispersion of their counts \
             is {:.1}, where Poisson has 1), so the waits under `paper` are likely too {effect}",
            self.dispersion,
        ))
    }
}
