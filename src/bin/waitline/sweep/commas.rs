//! Tells a list of values from numbers that have commas of their own.

/// Refuses a list whose commas are more likely to mark thousands or decimals.
pub(super) fn check(list: &str) -> Result<(), String> {
    let items: Vec<_> = list.split(',').collect();
    let is_padded = |item: &&str| item.starts_with('0') && digits(item) > 1;
    let is_split =
        |pair: &[&str]| pair[0].ends_with(|c: char| c.is_ascii_digit()) && is_padded(&pair[1]);
    // `100,200,300` is plainly a list. `500,1,500` is in order only if read the other way.
    let is_garbled = || {
        let backwards: Vec<_> = items.iter().rev().copied().collect();
        let is_ordered = rises(&items) || rises(&backwards);
        !is_ordered && (rises(&as_thousands(&items)) || rises(&as_decimals(&items)))
    };
    // In `1,500, 2,500` only some commas have a space after them.
    let is_mixed = list.contains(", ") && items[1..].iter().any(|item| digits(item) == 3);
    if items.windows(2).any(is_split) || is_mixed || is_garbled() {
        return Err(format!(
            "in --sweep a comma separates values, but in {list} some seem to mark thousands or \
             decimals; write the numbers without commas, as in 1000,2k,2.5k; if every comma does \
             separate values, put a space after each"
        ));
    }
    Ok(())
}

/// How many digits `item` starts with.
fn digits(item: &str) -> usize {
    item.bytes().take_while(u8::is_ascii_digit).count()
}

/// Whether there are several numbers, each above the last. Units are ignored.
fn rises(items: &[impl AsRef<str>]) -> bool {
    let number = |item: &str| {
        let end = item.find(|c: char| !c.is_ascii_digit() && c != '.');
        item[..end.unwrap_or(item.len())].parse::<f64>().ok()
    };
    let numbers: Option<Vec<_>> = items.iter().map(|item| number(item.as_ref())).collect();
    numbers.is_some_and(|numbers| numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b))
}

/// The items, with each group of three digits joined to a number of one or two before it.
fn as_thousands(items: &[&str]) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for item in items {
        match joined.last_mut() {
            Some(last)
                if digits(item) == 3 && digits(last) == last.len() && last.len() % 3 != 0 =>
            {
                *last += item;
            }
            _ => joined.push((*item).to_owned()),
        }
    }
    joined
}

/// The items in pairs, if each pair could be a number with one digit before a decimal comma.
fn as_decimals(items: &[&str]) -> Vec<String> {
    let join = |pair: &[&str]| match pair {
        [whole, fraction] if whole.len() == 1 && digits(fraction) > 0 => {
            Some(format!("{whole}.{fraction}"))
        }
        _ => None,
    };
    items
        .chunks(2)
        .map(join)
        .collect::<Option<_>>()
        .unwrap_or_default()
}
