//! The handling of vectors that a thread reuses from one run to the next.
#![allow(unsafe_code)]

/// Entries that an idle buffer may always keep room for.
pub(super) const SMALL: usize = 2048;
/// Entries that it keeps room for at most.
const LARGE: usize = 1 << 14;

/// The room to keep after a run that used `used` entries. Large runs tend to come in series, and
/// would spend most of their time on page faults if each began with nothing.
pub(super) fn room_to_keep(used: usize) -> usize {
    (2 * used).clamp(SMALL, LARGE)
}

/// Pushes an item that is built in place. `Vec::push` builds one with a destructor on the stack,
/// and the wide loads that copy it stall on the narrow stores that built it.
#[inline(always)]
pub(super) fn push_with<T>(items: &mut Vec<T>, make: impl FnOnce() -> T) {
    items.reserve(1);
    items.spare_capacity_mut()[0].write(make());
    // SAFETY: the entry after the last has just been written.
    unsafe { items.set_len(items.len() + 1) };
}

/// Empties `items` without dropping them.
#[inline(always)]
pub(super) fn forget_all<T>(items: &mut Vec<T>) {
    // SAFETY: no entry has to be initialised, and to leak is safe.
    unsafe { items.set_len(0) };
}
