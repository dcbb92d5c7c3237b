//! The clients, the cores and the clock of a replay.

use std::collections::VecDeque;

use super::line::Line;
use super::{Arrivals, Regular, Served, Server, Stage, Visit};
use crate::meter::Mode;
use crate::sim::{Calendar, Random};

/// Under pure optimism, a transaction is let through after so many runs, so that a replay ends.
const MOST_RUNS: u32 = 64;
/// How long the lock lets a lone waiter spin.
const SPIN: f64 = crate::lock::STAY_AWAKE.as_secs_f64();
/// A release that takes longer has given up its core.
const BRIEF_RELEASE: f64 = 10e-6;

#[derive(Clone, Copy)]
enum Event {
    /// The idle part of its pause is over.
    Wakes,
    Arrives,
    /// It has spun for as long as it may, if it still waits.
    Tires,
    Enters,
    HoldEnds,
    /// Its release is over.
    Returns,
}

/// A returning client, or whoever makes one scheduled visit.
#[derive(Clone, Copy, Default)]
struct Actor {
    visit: usize,
    /// For a returning client, the visit's place among its own.
    turn: usize,
    /// The place of the hold that it has or waits for.
    phase: usize,
    has_core: bool,
    arrival: f64,
    is_behind: bool,
    is_waiting: bool,
    is_contended: bool,
    entered: f64,
    runs: u32,
    commits_before: u64,
}

struct World<'a, F> {
    stage: Stage<'a>,
    visits: &'a [Visit],
    regulars: &'a [Regular<'a>],
    random: &'a mut Random,
    on_served: F,
    now: f64,
    calendar: Calendar<(usize, Event)>,
    actors: Vec<Actor>,
    /// Those that have made their scheduled visit.
    spare: Vec<usize>,
    aside: Vec<usize>,
    turnaround: f64,
    /// When the latest hold that needs a core ends.
    computing_until: f64,
    line: Line,
    present: u32,
    commits: u64,
    finished: usize,
    /// Below zero when one that was let in had to take a core from another.
    free_cores: i64,
    runnable: VecDeque<usize>,
}

/// Gives the time that the replay covers.
pub(crate) fn play(
    stage: Stage<'_>,
    visits: &[Visit],
    arrivals: &Arrivals<'_>,
    random: &mut Random,
    on_served: impl FnMut(Served),
) -> f64 {
    let (most_writers, free_cores) = match stage.server {
        // Tasks that come on a schedule wait for a core out of the lock's sight.
        Server::Lock if matches!(arrivals, Arrivals::Scheduled { threads: None, .. }) => {
            (1, i64::MAX / 2)
        }
        Server::Lock => (1, stage.cores.into()),
        Server::Executor { workers, .. } => (workers.min(stage.cores).max(1), i64::MAX / 2),
    };
    let mut world = World {
        stage,
        visits,
        regulars: &[],
        random,
        on_served,
        now: 0.0,
        calendar: Calendar::new(),
        actors: Vec::new(),
        spare: Vec::new(),
        aside: Vec::new(),
        turnaround: 0.0,
        computing_until: 0.0,
        line: Line::new(most_writers),
        present: 0,
        commits: 0,
        finished: 0,
        free_cores,
        runnable: VecDeque::new(),
    };
    match arrivals {
        Arrivals::Returning { clients, visits } => world.run_returning(clients, *visits),
        Arrivals::Scheduled {
            times,
            threads,
            turnaround,
        } => {
            world.turnaround = *turnaround;
            world.run_scheduled(times, *threads);
        }
    }
    world.now
}

impl<'a, F: FnMut(Served)> World<'a, F> {
    fn run_returning(&mut self, regulars: &'a [Regular<'a>], visits: usize) {
        self.regulars = regulars;
        for (who, regular) in regulars.iter().enumerate() {
            self.actors.push(Actor {
                visit: regular.visits[regular.first],
                turn: regular.first,
                ..Actor::default()
            });
            let wakes_at = (regular.first_at - self.work(who)).max(0.0);
            self.calendar.schedule(wakes_at, (who, Event::Wakes));
        }
        while self.finished < visits && self.step() {}
    }

    fn run_scheduled(&mut self, times: &[(f64, usize)], threads: Option<u32>) {
        let threads = threads.map_or(usize::MAX, |threads| threads.max(1) as usize);
        for &(time, visit) in times {
            let is_all_taken = |world: &Self| world.actors.len() - world.spare.len() >= threads;
            while (is_all_taken(self) || self.calendar.next_time() <= time) && self.step() {}
            self.now = self.now.max(time);
            let who = self.spare.pop().unwrap_or_else(|| {
                self.actors.push(Actor::default());
                self.actors.len() - 1
            });
            self.actors[who].visit = visit;
            self.runnable.push_back(who);
            self.dispatch();
        }
        while self.step() {}
    }

    fn step(&mut self) -> bool {
        let Some((time, (who, event))) = self.calendar.pop() else {
            return false;
        };
        self.now = time;
        match event {
            Event::Wakes => {
                self.runnable.push_back(who);
                self.dispatch();
            }
            Event::Arrives
                if time < self.computing_until && self.random.chance(self.stage.core_sharing) =>
            {
                self.calendar.schedule(self.computing_until, (who, event));
            }
            Event::Arrives => self.arrive(who),
            Event::Tires => {
                let actor = &self.actors[who];
                if actor.is_waiting && actor.arrival + SPIN <= time {
                    self.set_core(who, false);
                }
            }
            Event::Enters => self.begin_hold(who),
            Event::HoldEnds => self.end_hold(who),
            Event::Returns => self.pause(who),
        }
        true
    }

    fn after(&mut self, delay: f64, who: usize, event: Event) {
        self.calendar.schedule(self.now + delay, (who, event));
    }

    fn work(&self, who: usize) -> f64 {
        let factor = self.regulars.get(who).map_or(1.0, |it| it.work_factor);
        self.visits[self.actors[who].visit].work * factor
    }

    fn dispatch(&mut self) {
        while self.free_cores > 0
            && let Some(who) = self.runnable.pop_front()
        {
            self.set_core(who, true);
            // A scheduled visit has its time of arrival already, so its work comes after it.
            let work = if self.regulars.is_empty() {
                0.0
            } else {
                self.work(who)
            };
            self.after(work, who, Event::Arrives);
        }
    }

    fn set_core(&mut self, who: usize, has_core: bool) {
        let had_core = std::mem::replace(&mut self.actors[who].has_core, has_core);
        self.free_cores += i64::from(had_core) - i64::from(has_core);
        if had_core && !has_core {
            self.dispatch();
        }
    }

    fn hold_of(&self, who: usize) -> (Mode, f64) {
        let actor = &self.actors[who];
        let visit = &self.visits[actor.visit];
        let hold = (actor.phase.checked_sub(1)).map_or(visit.hold, |it| visit.later_holds[it]);
        let warmth = (self.stage.costs).hold_factor(hold.0, visit.had_waited, actor.is_contended);
        (hold.0, self.stage.hold(hold) * warmth)
    }

    fn arrive(&mut self, who: usize) {
        self.present += 1;
        self.actors[who].phase = 0;
        self.ask(who);
    }

    fn ask(&mut self, who: usize) {
        let actor = &mut self.actors[who];
        (actor.arrival, actor.is_behind) = (self.now, self.line.waiters() > 0);
        self.line.join(who, self.hold_of(who).0);
        let is_in = self.line.admit().is_some();
        self.actors[who].is_waiting = !is_in;
        self.actors[who].is_contended = match self.stage.server {
            Server::Lock => !is_in,
            Server::Executor { workers, .. } => self.present > workers,
        };
        match (is_in, self.stage.server) {
            (true, Server::Lock) => self.begin_hold(who),
            (true, Server::Executor { .. }) => {
                let luck = self.random.uniform();
                self.hand_to(who, luck);
            }
            // One that waits alone spins, and keeps its core.
            (false, _) if !self.actors[who].is_behind && self.actors[who].has_core => {
                self.after(SPIN, who, Event::Tires)
            }
            (false, _) => self.set_core(who, false),
        }
    }

    fn is_computing(&self, who: usize) -> bool {
        self.visits[self.actors[who].visit].is_computing
    }

    fn hand_to(&mut self, who: usize, luck: f64) {
        let Actor {
            arrival, is_behind, ..
        } = self.actors[who];
        let handoff = (self.stage.costs).handoff(self.now - arrival, is_behind, luck);
        self.actors[who].is_waiting = false;
        self.after(handoff, who, Event::Enters);
    }

    fn begin_hold(&mut self, who: usize) {
        self.set_core(who, self.is_computing(who));
        let actor = &mut self.actors[who];
        (actor.entered, actor.runs, actor.commits_before) = (self.now, 1, self.commits);
        let hold = self.hold_of(who).1;
        if self.is_computing(who) {
            self.computing_until = self.computing_until.max(self.now + hold);
        }
        self.after(hold, who, Event::HoldEnds);
    }

    /// Starts another run of a transaction that a commit has failed.
    fn reruns(&mut self, who: usize) -> bool {
        let Server::Executor {
            conflict,
            rerun_limit,
            ..
        } = self.stage.server
        else {
            return false;
        };
        let actor = &mut self.actors[who];
        let survives = (1.0 - conflict).powf((self.commits - actor.commits_before) as f64);
        let is_guaranteed = actor.runs > rerun_limit.unwrap_or(MOST_RUNS).min(MOST_RUNS);
        if is_guaranteed || self.random.chance(survives) {
            self.commits += 1;
            return false;
        }
        (actor.runs, actor.commits_before) = (actor.runs + 1, self.commits);
        self.after(self.hold_of(who).1, who, Event::HoldEnds);
        true
    }

    fn end_hold(&mut self, who: usize) {
        if self.reruns(who) {
            return;
        }
        let (actor, (mode, _)) = (self.actors[who], self.hold_of(who));
        if actor.phase == 0 || mode == Mode::Upgrade {
            (self.on_served)(Served {
                visit: actor.visit,
                mode,
                arrival: actor.arrival,
                is_contended: actor.is_contended,
                wait: actor.entered - actor.arrival,
                hold: self.now - actor.entered,
                runs: actor.runs,
            });
        }
        self.line.leave(mode);
        self.actors[who].phase += 1;
        match self.visits[actor.visit].later_holds.get(actor.phase) {
            Some((Mode::Upgrade, _)) => self.ask(who),
            Some(&(weaker, _)) => {
                self.line.enter(weaker);
                self.begin_hold(who);
                self.admit_all();
            }
            None => self.release(who),
        }
    }

    /// Says whether there was anybody.
    fn admit_all(&mut self) -> bool {
        // Those who are woken together are slow together, since they wait for the same cores.
        let (mut any, luck) = (false, self.random.uniform());
        while let Some(next) = self.line.admit() {
            self.hand_to(next, luck);
            any = true;
        }
        any
    }

    fn release(&mut self, who: usize) {
        (self.present, self.finished) = (self.present - 1, self.finished + 1);
        let had_waited = self.actors[who].is_contended;
        let has_handed_off = self.admit_all();
        if self.line.waiters() == 0 && !has_handed_off {
            while let Some(other) = self.aside.pop() {
                self.after(0.0, other, Event::Returns);
            }
        } else if self.stage.steps_aside && had_waited && self.line.waiters() > 0 {
            self.set_core(who, false);
            return self.aside.push(who);
        }
        let release = match has_handed_off || had_waited {
            true => self.stage.costs.release(had_waited, self.random.uniform()),
            false => 0.0,
        };
        if self.regulars.is_empty() {
            if release > BRIEF_RELEASE {
                self.set_core(who, false);
            }
            self.after(
                release + self.work(who).min(self.turnaround),
                who,
                Event::Returns,
            );
        } else if release > 0.0 {
            if release > BRIEF_RELEASE {
                self.set_core(who, false);
            }
            self.after(release, who, Event::Returns);
        } else {
            self.pause(who);
        }
    }

    fn pause(&mut self, who: usize) {
        let Some(regular) = self.regulars.get(who) else {
            self.set_core(who, false);
            return self.spare.push(who);
        };
        let actor = &mut self.actors[who];
        actor.turn = (actor.turn + 1) % regular.visits.len();
        actor.visit = regular.visits[actor.turn];
        let idle = self.visits[actor.visit].idle * regular.idle_factor;
        if idle == 0.0 && actor.has_core {
            self.after(self.work(who), who, Event::Arrives);
        } else {
            self.set_core(who, false);
            self.after(idle, who, Event::Wakes);
        }
    }
}
