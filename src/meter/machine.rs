//! The cores that a process has, what it uses of them, and what is withheld from it.

use std::fs;
use std::num::NonZero;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::seconds;
use crate::os;

/// The unit of `/proc/stat`.
const JIFFY: Duration = Duration::from_millis(10);

static AT_START: OnceLock<Machine> = OnceLock::new();
/// In nanoseconds. Relaxed: a count that guards nothing.
static FROZEN: AtomicU64 = AtomicU64::new(0);

/// Each time is a sum over `elapsed`, and zero where the system does not tell it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Machine {
    /// Those that the process may use, by its affinity and its container's quota.
    pub(crate) cores: u32,
    #[serde(with = "seconds")]
    pub(crate) elapsed: Duration,
    /// The CPU time of this process.
    #[serde(with = "seconds")]
    pub(crate) used: Duration,
    /// That of all processes that are not niced, if this one may use every core.
    #[serde(with = "seconds")]
    pub(crate) busy: Duration,
    /// What the hypervisor took from the average core.
    #[serde(with = "seconds")]
    pub(crate) stolen: Duration,
    /// What the container stood still for, having used up its quota.
    #[serde(with = "seconds")]
    pub(crate) throttled: Duration,
    /// What the process was seen to stand still for, for any reason.
    #[serde(with = "seconds")]
    pub(crate) frozen: Duration,
}

/// Has snapshots count from now, unless they do from an earlier time.
pub(super) fn start_watching() {
    AT_START.get_or_init(Machine::read);
}

pub(super) fn add_frozen(nanoseconds: u64) {
    FROZEN.fetch_add(nanoseconds, Relaxed);
}

impl Machine {
    /// `None` until some primitive has been busy.
    pub(super) fn so_far() -> Option<Self> {
        let at_start = AT_START.get()?;
        Some(Self::read().since(at_start))
    }

    fn read() -> Self {
        let cores = std::thread::available_parallelism().map_or(0, NonZero::get);
        let stat = fs::read_to_string("/proc/stat").unwrap_or_default();
        let [busy, stolen] = busy_and_stolen(&stat, cores).unwrap_or_default();
        Self {
            cores: cores.try_into().unwrap_or(u32::MAX),
            elapsed: Duration::from_nanos(os::now()),
            used: os::process_cpu_time().unwrap_or_default(),
            busy,
            stolen,
            throttled: read_throttled().unwrap_or_default(),
            frozen: Duration::from_nanos(FROZEN.load(Relaxed)),
        }
    }

    pub(super) fn since(&self, earlier: &Self) -> Self {
        let time = |field: fn(&Self) -> Duration| field(self).saturating_sub(field(earlier));
        Self {
            cores: self.cores.max(earlier.cores),
            elapsed: time(|it| it.elapsed),
            used: time(|it| it.used),
            busy: time(|it| it.busy),
            stolen: time(|it| it.stolen),
            throttled: time(|it| it.throttled),
            frozen: time(|it| it.frozen),
        }
    }
}

fn busy_and_stolen(stat: &str, our_cores: usize) -> Option<[Duration; 2]> {
    let mut lines = stat.lines().take_while(|line| line.starts_with("cpu"));
    let sums = lines.next()?.split_whitespace().skip(1);
    let sums: Vec<u64> = sums.map_while(|sum| sum.parse().ok()).collect();
    let &[user, _, system, _, _, irq, softirq, steal, ..] = &sums[..] else {
        return None;
    };
    let cores = lines.count().max(1);
    let busy = (user + system + irq + softirq) * u64::from(cores == our_cores);
    Some([busy as f64, steal as f64 / cores as f64].map(|jiffies| JIFFY.mul_f64(jiffies)))
}

/// From the process's own group, or in a container the group at the root.
fn read_throttled() -> Option<Duration> {
    let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
    let folders = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let is_ours = controllers.is_empty() || controllers.split(',').any(|it| it == "cpu");
        is_ours.then(|| [path, ""].map(|path| format!("/sys/fs/cgroup/{controllers}{path}")))
    };
    let mut folders = groups.lines().filter_map(folders).flatten();
    folders.find_map(|folder| throttled(&fs::read_to_string(folder + "/cpu.stat").ok()?))
}

fn throttled(cpu_stat: &str) -> Option<Duration> {
    cpu_stat
        .lines()
        .find_map(|line| match line.split_once(' ')? {
            ("throttled_usec", time) => Some(Duration::from_micros(time.parse().ok()?)),
            ("throttled_time", time) => Some(Duration::from_nanos(time.parse().ok()?)),
            _ => None,
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steal_is_for_each_core_and_other_processes_count_only_on_our_cores() {
        let stat = "cpu  100 0 50 900 7 20 30 80 0 0\ncpu0 1\ncpu1 1\nintr 5\n";
        let [busy, stolen] = [2000, 400].map(Duration::from_millis);
        assert_eq!(busy_and_stolen(stat, 2), Some([busy, stolen]));
        assert_eq!(busy_and_stolen(stat, 1), Some([Duration::ZERO, stolen]));
        assert_eq!(busy_and_stolen("cpu  1 2\n", 1), None);
    }

    #[test]
    fn throttling_is_read_from_both_versions_of_control_groups() {
        let time = Some(Duration::from_millis(3));
        assert_eq!(throttled("nr_throttled 2\nthrottled_usec 3000\n"), time);
        assert_eq!(throttled("nr_throttled 2\nthrottled_time 3000000\n"), time);
        assert_eq!(throttled("usage_usec 5\n"), None);
    }
}
