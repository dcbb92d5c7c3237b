//! Powers and their sums, from logarithms, so that no count of runs is too large.

/// `base^exponent`, given the logarithm of the base. 0⁰ is 1.
pub(super) fn power(ln_base: f64, exponent: f64) -> f64 {
    if exponent == 0.0 {
        return 1.0;
    }
    (ln_base * exponent).exp()
}

/// The sum of `aⁱ bʲ` over `i + j = terms − 1`, given the logarithms of `a` and `b`.
pub(super) fn mixed_powers(ln_a: f64, ln_b: f64, terms: f64) -> f64 {
    if terms < 2.0 {
        return terms;
    }
    let ln_ratio = -(ln_a - ln_b).abs();
    let series = if ln_ratio < 0.0 {
        (terms * ln_ratio).exp_m1() / ln_ratio.exp_m1()
    } else {
        terms
    };
    power(ln_a.max(ln_b), terms - 1.0) * series
}
