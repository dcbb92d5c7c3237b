//! Turns a lock's four modes into the workloads that the models take.

use crate::diagnosis::candidate::Candidate;
use crate::diagnosis::evidence::{Moments, Traffic, ratio};
use crate::diagnosis::{Refusal, Workload};
use crate::meter::{LockStats, ModeStats};
use crate::model::{ModelError, Probability, Time, TimeDistribution, Warning, WarningKind};
use crate::model::{ruw, rw};

/// A mode with less than this share of the requests and of the holds is left to the others.
const NEGLIGIBLE: f64 = 0.01;

/// The holds of a lock, by what they amount to.
struct Holds {
    reads: Moments,
    writes: Moments,
    /// Upgradable reads that did not upgrade.
    plain: Moments,
    before_upgrade: Moments,
    after_upgrade: Moments,
}

impl Holds {
    fn new(stats: &LockStats) -> Self {
        // Holds are sampled, so the exact count is that of the waits. A downgrade adds a hold
        // without a wait, which loads the lock like a request.
        let count = |mode: &ModeStats| mode.wait.count().max(mode.hold.count());
        let upgrades = count(&stats.upgrade).min(count(&stats.upgradable));
        let plain = stats.upgradable.hold.since(&stats.hold_before_upgrade);
        Self {
            reads: Moments::like(&stats.read.hold, count(&stats.read)),
            writes: Moments::like(&stats.write.hold, count(&stats.write)),
            plain: Moments::like(&plain, count(&stats.upgradable) - upgrades),
            before_upgrade: Moments::like(&stats.hold_before_upgrade, upgrades),
            after_upgrade: Moments::like(&stats.upgrade.hold, upgrades),
        }
    }

    fn upgrading(&self) -> Moments {
        self.before_upgrade.then(self.after_upgrade)
    }
}

fn is_negligible(part: Moments, beside: Moments) -> bool {
    part.count <= NEGLIGIBLE * beside.count && part.total <= NEGLIGIBLE * beside.total
}

/// The open workload of a lock whose writing is done by upgrades, if this is one.
pub(super) fn with_upgrades(stats: &LockStats, traffic: Traffic) -> Option<Workload> {
    let holds = Holds::new(stats);
    let upgradables = holds.plain + holds.upgrading();
    if upgradables.count == 0.0 || !is_negligible(holds.writes, upgradables) {
        return None;
    }
    // This model has no hand-off. To those behind, it is a part of the hold of one who queued.
    let queued = ratio(stats.upgradable.contended as f64, upgradables.count).min(1.0);
    let handoff = queued * stats.handoff.mean().as_secs_f64();
    let lengthened =
        |holds: Moments| TimeDistribution::fitted(holds.mean() + handoff, holds.fitted().scv());
    let workload = ruw::Workload::new(
        traffic.rate(holds.reads.count),
        traffic.rate(upgradables.count),
        holds.reads.fitted(),
        lengthened(holds.plain),
    );
    Some(Workload::Ruw(workload.with_upgrades(
        Probability::of(holds.before_upgrade.count / upgradables.count),
        lengthened(holds.before_upgrade),
        holds.after_upgrade.fitted(),
    )))
}

/// A lock's requests as reads and writes alone.
pub(super) struct Mix {
    reads: Moments,
    writes: Moments,
    handoff: Time,
    /// What upgradable reads were counted as, if there were enough to matter.
    folded: Option<&'static str>,
}

impl Mix {
    /// One mix, or with upgradable reads two: the true waits lie about between theirs.
    pub(super) fn all(stats: &LockStats) -> Vec<Self> {
        let holds = Holds::new(stats);
        let mix = |reads, writes, folded| Self {
            reads,
            writes,
            handoff: stats.handoff.mean().into(),
            folded,
        };
        let (reads, writes) = (holds.reads, holds.writes + holds.upgrading());
        if is_negligible(holds.plain + holds.upgrading(), holds.writes) {
            return vec![mix(reads + holds.plain, writes, None)];
        }
        let mut mixes = vec![mix(reads, writes + holds.plain, Some("writes"))];
        if holds.plain.count > 0.0 {
            let folded = Some("reads, or as writes if they upgrade");
            mixes.push(mix(reads + holds.plain, writes, folded));
        }
        mixes
    }

    pub(super) fn is_folded(&self) -> bool {
        self.folded.is_some()
    }

    pub(super) fn mean_hold(&self) -> f64 {
        (self.reads + self.writes).mean()
    }

    pub(super) fn open(&self, traffic: Traffic) -> Workload {
        self.workload(rw::Workload::open(
            traffic.rate(self.reads.count),
            traffic.rate(self.writes.count),
            self.reads.fitted(),
            self.writes.fitted(),
        ))
    }

    /// Each of `clients` makes a request every `cycle` seconds, of which it spends `wait` in line.
    pub(super) fn closed(&self, clients: u32, cycle: f64, wait: f64) -> Result<Workload, Refusal> {
        ModelError::check_count("clients", clients.into(), rw::MAX_CLIENTS.into())?;
        let think = cycle - wait - self.mean_hold();
        if think < -0.1 * cycle {
            let problem = format!("must be more than {clients} to explain the waits and holds");
            return Err(ModelError::invalid("the number of clients", problem).into());
        }
        Ok(self.workload(rw::Workload::closed(
            clients,
            Time::of(think),
            Probability::of(self.writes.count / (self.reads + self.writes).count),
            self.reads.fitted(),
            self.writes.fitted(),
        )))
    }

    fn workload(&self, workload: rw::Workload) -> Workload {
        Workload::Rw(workload.with_handoff(self.handoff))
    }

    pub(super) fn candidate(&self, workload: Workload) -> Result<Candidate, Refusal> {
        let mut candidate = Candidate::new(workload)?;
        if let Some(folded) = self.folded {
            let message = format!(
                "this model has no upgradable reads, so they are counted as {folded}, and only \
                 the mean of all waits is predicted"
            );
            (candidate.warnings).push(Warning::new(WarningKind::Approximation, message));
            candidate.predicted = candidate.predicted.of_all_modes();
        }
        Ok(candidate)
    }
}
