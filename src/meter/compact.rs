//! Format 2, in which a snapshot of many locks takes a fraction of the space and the time.
//!
//! A lock leaves out what is zero or empty, and its distributions are lists. The types' own
//! `Deserialize` reads both that and format 1.

use std::convert::identity;
use std::time::Duration;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::{Distribution, LockStats, ModeStats, Snapshot};

pub(super) struct Compact<'a, T: ?Sized>(pub(super) &'a T);

/// Writes each of the fields under its own name, unless it has its default value.
macro_rules! put {
    ($map:ident, $form:expr, $($field:ident),+) => {$(
        if !is_default($field) {
            $map.serialize_entry(stringify!($field), &$form($field))?;
        }
    )+};
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Serialize for Compact<'_, Snapshot> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Snapshot {
            format: _,
            taken_at,
            process,
            sequence,
            interval,
            machine,
            locks,
            executors,
            queues,
        } = self.0;
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("format", &2)?;
        map.serialize_entry("taken_at", &taken_at.as_secs_f64())?;
        put!(map, identity, process, sequence, interval, machine);
        map.serialize_entry("locks", &Compact(&locks[..]))?;
        map.serialize_entry("executors", executors)?;
        map.serialize_entry("queues", queues)?;
        map.end()
    }
}

impl Serialize for Compact<'_, [LockStats]> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().map(Compact))
    }
}

impl Serialize for Compact<'_, LockStats> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let LockStats {
            name,
            id,
            elapsed,
            read,
            upgradable,
            write,
            upgrade,
            hold_before_upgrade,
            handoff,
            interarrival,
            longest_line,
            threads,
            contended_async,
            long_holds,
            release,
            timeout_wait,
            cancelled_wait,
            holders,
            waiters,
            waited_before,
            record,
        } = self.0;
        let mut map = out.serialize_map(None)?;
        map.serialize_entry("name", name)?;
        map.serialize_entry("elapsed", &elapsed.as_secs_f64())?;
        put!(map, identity, id, longest_line, threads, contended_async);
        put!(map, Compact, read, upgradable, write, upgrade);
        put!(map, Compact, hold_before_upgrade, handoff, interarrival);
        put!(map, Compact, release, timeout_wait, cancelled_wait);
        put!(map, identity, long_holds, holders, waiters, record);
        put!(map, Duration::as_secs_f64, waited_before);
        map.end()
    }
}

impl Serialize for Compact<'_, ModeStats> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let ModeStats {
            requests,
            contended,
            refused,
            timeouts,
            cancelled,
            wait,
            hold,
        } = self.0;
        let mut map = out.serialize_map(None)?;
        put!(
            map, identity, requests, contended, refused, timeouts, cancelled
        );
        put!(map, Compact, wait, hold);
        map.end()
    }
}

impl Serialize for Compact<'_, Distribution> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.0.as_list().serialize(out)
    }
}
