//! A cheap way to scatter addresses and clock readings.

/// Fibonacci hashing. The high bits of the result are the well-mixed ones.
#[inline]
pub(crate) const fn scatter(value: u64) -> u64 {
    value.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
