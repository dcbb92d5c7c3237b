//! The values of a sweep.

/// `count` values from `from` to `to`, evenly spaced, or in even ratios if `geometric`.
///
/// They are rounded to twelve digits, so that steps of 0.1 give 0.3 and not its neighbour.
#[must_use]
pub fn spaced(from: f64, to: f64, count: usize, geometric: bool) -> Vec<f64> {
    let value = |index: usize| {
        let along = index as f64 / (count - 1).max(1) as f64;
        let value = if geometric {
            from * (to / from).powf(along)
        } else {
            from * (1.0 - along) + to * along
        };
        format!("{value:.11e}").parse().unwrap_or(value)
    };
    (0..count).map(value).collect()
}
