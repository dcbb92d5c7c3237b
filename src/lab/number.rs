//! Plain numbers for the command's flags, read by the rules of the models' times and rates.

use crate::model::parse;

/// A number that is not negative, such as `0.5`, `1e6` or `10k`.
///
/// # Errors
///
/// A sentence about `text`, if it is not one or could mean two.
pub fn read_number(text: &str) -> Result<f64, String> {
    match parse::read_number(text) {
        Ok(..0.0) => Err("it cannot be negative".to_owned()),
        read => read.map_err(|problem| format!("it {problem}")),
    }
}

/// A whole number, such as `1e6`, `1_000_000` or `10k`.
///
/// # Errors
///
/// A sentence about `text`, if it is not one or does not fit a `T`.
pub fn read_count<T: TryFrom<u128>>(text: &str) -> Result<T, String> {
    let whole = parse::read_count(text).map_err(|problem| format!("it {problem}"))?;
    T::try_from(whole).map_err(|_| "it is far over the limit".to_owned())
}
