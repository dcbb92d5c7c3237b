//! Estimates the conflict probability from how many commits each run overlapped.

use serde::{Deserialize, Serialize};

/// Runs that overlapped a similar number of commits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Group {
    runs: u64,
    failed: u64,
    /// The sum, over the runs, of the commits that each overlapped.
    commits: u64,
}

/// Optimistic runs, grouped by the commits that they overlapped: 1 to 8 exactly, and then in
/// doublings. The grouping is part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Overlaps(Vec<Group>);

impl Overlaps {
    pub(crate) fn record(&mut self, commits: u64, failed: bool) {
        // A run that failed overlapped a commit, even if that one has not been counted yet.
        let commits = commits.max(u64::from(failed));
        let index = match commits {
            0 => return,
            1..=8 => commits as usize - 1,
            _ => (commits - 1).ilog2() as usize + 5,
        };
        let run = Group {
            runs: 1,
            failed: u64::from(failed),
            commits,
        };
        self.add(index, run);
    }

    fn add(&mut self, index: usize, more: Group) {
        if self.0.len() <= index {
            self.0.resize(index + 1, Group::default());
        }
        self.0[index] = self.0[index].combine(more, u64::saturating_add);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (index, &group) in other.0.iter().enumerate() {
            self.add(index, group);
        }
    }

    pub(super) fn since(&self, earlier: &Self) -> Self {
        let mut interval = self.clone();
        for (group, &before) in interval.0.iter_mut().zip(&earlier.0) {
            *group = group.combine(before, u64::saturating_sub);
        }
        interval
    }

    /// The maximum-likelihood estimate.
    pub(super) fn conflict_probability(&self) -> Option<f64> {
        let groups = || self.0.iter().filter(|g| g.runs > 0 && g.commits > 0);
        groups().next()?;
        if groups().all(|group| group.failed == 0) {
            return Some(0.0);
        }
        // The derivative of the log-likelihood has the sign of this sum, which falls as b grows.
        let slope = |b: f64| -> f64 {
            let term = |group: &Group| {
                let commits = group.commits as f64 / group.runs as f64;
                let fails = -(commits * (-b).ln_1p()).exp_m1();
                commits * (group.failed as f64 / fails - group.runs as f64)
            };
            groups().map(term).sum()
        };
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..80 {
            let middle = f64::midpoint(low, high);
            if slope(middle) >= 0.0 {
                low = middle;
            } else {
                high = middle;
            }
        }
        Some(high)
    }
}

impl Group {
    fn combine(self, other: Self, by: fn(u64, u64) -> u64) -> Self {
        Self {
            runs: by(self.runs, other.runs),
            failed: by(self.failed, other.failed),
            commits: by(self.commits, other.commits),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Overlaps;

    fn estimate(runs: impl IntoIterator<Item = (u64, bool)>) -> Option<f64> {
        let mut overlaps = Overlaps::default();
        for (commits, failed) in runs {
            overlaps.record(commits, failed);
        }
        overlaps.conflict_probability()
    }

    #[test]
    fn the_estimate_recovers_b_whatever_the_overlap() {
        for (b, most) in [(0.1, 3), (0.5, 12), (0.002, 400)] {
            let runs = (0..=most).flat_map(|commits| {
                let failures = (2000.0 * (1.0 - f64::powi(1.0 - b, commits))).round() as u32;
                (0..2000).map(move |run| (commits as u64, run < failures))
            });
            let found = estimate(runs).unwrap();
            assert!((found / b - 1.0).abs() < 0.02, "{found} for {b}");
        }
    }

    #[test]
    fn extreme_histories_give_a_probability_or_nothing() {
        assert_eq!(estimate([(0, false)]), None);
        assert_eq!(estimate([(5, false)]), Some(0.0));
        assert_eq!(estimate([(0, true), (u64::MAX, true)]), Some(1.0));
    }
}
