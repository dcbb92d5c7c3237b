//! One client while no writer is present.
//!
//! Nobody waits then, so each client thinks and reads on its own until it draws a write. That is a
//! renewal equation, solved here with requests spread evenly over each cell of time. It is solved
//! for two kinds of client, which index every pair: one who was thinking when the last writer
//! left, and one whom that writer let in.

use super::Clients;
use super::hold::{Hold, nodes};
use super::thinking::{Progress, Stretch, follow};

/// A panel is at most this share of the time since the last sudden change.
const GROWTH: f64 = 0.5;
/// Panels grow faster if it takes more than this many to span the time scales.
const MOST_PANELS: f64 = 48.0;
/// So many more panels are spent on following clients that keep in step.
const PANELS_IN_STEP: usize = 64;
/// Their panels are no narrower than this share of a round.
const FINEST_IN_STEP: f64 = 1.0 / 16.0;
/// A think time below this share of a read would cost more panels, and change next to nothing.
const SHORTEST_THINK: f64 = 1e-3;
/// The logarithm of a probability that no writer has come, at which to stop.
const LN_UNLIKELY: f64 = -16.0;

/// A moment at which the next writer may arrive.
#[derive(Debug)]
pub(super) struct Moment {
    /// The logarithm of the probability that a client has not drawn a write.
    pub(super) ln_no_write: [f64; 2],
    /// If it has not, the probability that it thinks.
    pub(super) thinking: [f64; 2],
    /// The nodes of the drain that would follow, and a client at each of them.
    pub(super) times: Vec<f64>,
    pub(super) progress: [Vec<Progress>; 2],
}

/// The nodes of panels that run until a writer has come, or until nothing changes any more.
pub(super) fn moments(clients: &Clients, hold: &Hold) -> Vec<Moment> {
    let [first_end, next_end] = hold.first_ends();
    // A wave of clients would slip between the nodes if it were much narrower than a cell, so
    // longer think times widen it. Their order in it matters far more than its width.
    let lack = (FINEST_IN_STEP / 4.0).powi(2) - clients.read_hold.scv();
    let widened = Clients {
        think: clients
            .think
            .max(hold.mean * lack.max(SHORTEST_THINK.powi(2)).sqrt()),
        ..*clients
    };
    let finest = 0.4 * hold.mean.min(widened.think / clients.count as f64);
    let mut course = Course::new(&widened, hold, clients.think);

    // Things change fast after the release, and again when the readers it let in begin to leave.
    course.run(finest, clients.handoff + first_end);
    course.batch_age = first_end;
    if next_end - first_end < finest {
        course.panel(next_end - first_end);
    }
    course.run(finest, 4.0 * hold.longest() + 100.0 * hold.mean);
    course.moments
}

struct Cell {
    width: f64,
    /// The probability that a client starts a read in it.
    reads: [f64; 2],
}

struct Course<'a> {
    clients: &'a Clients,
    hold: &'a Hold,
    /// The mean think time once a writer has come.
    think_in_drain: f64,
    cells: Vec<Cell>,
    /// How long those who were let in have held the lock. It is negative during their hand-off.
    batch_age: f64,
    thinking: [f64; 2],
    reading: [f64; 2],
    written: [f64; 2],
    spare_panels: usize,
    moments: Vec<Moment>,
}

impl<'a> Course<'a> {
    fn new(clients: &'a Clients, hold: &'a Hold, think_in_drain: f64) -> Self {
        let mut course = Self {
            clients,
            hold,
            think_in_drain,
            cells: Vec::new(),
            batch_age: -clients.handoff,
            thinking: [1.0, 0.0],
            reading: [0.0, 1.0],
            written: [0.0; 2],
            spare_panels: PANELS_IN_STEP,
            moments: Vec::new(),
        };
        course.record();
        course
    }

    fn run(&mut self, finest: f64, length: f64) {
        let growth = GROWTH.max((length / finest).powf(1.0 / MOST_PANELS) - 1.0);
        let mut elapsed = 0.0;
        while elapsed < length && !self.has_writer() {
            let mut width = finest.max(growth * elapsed);
            let in_step = self.width_in_step();
            if in_step < width && self.spare_panels > 0 {
                self.spare_panels -= 1;
                width = in_step;
            }
            self.panel(width.min(length - elapsed));
            elapsed += width;
        }
    }

    /// Clients with regular rounds come back in waves, until their spread fills a round.
    fn width_in_step(&self) -> f64 {
        let round = self.clients.round();
        let spread = self.clients.spread_of_round() * (self.batch_age / round).max(1.0).sqrt();
        match spread < 0.5 * round && self.batch_age > -10.0 * round {
            true => spread.max(FINEST_IN_STEP * round),
            false => f64::INFINITY,
        }
    }

    fn has_writer(&self) -> bool {
        let [thinker, reader] = self.moments[self.moments.len() - 1].ln_no_write;
        let other = thinker.max(reader + (-self.clients.write_share).ln_1p());
        thinker + (self.clients.count - 1) as f64 * other < LN_UNLIKELY
    }

    fn panel(&mut self, width: f64) {
        for _ in 0..2 {
            self.advance(width / 2.0);
            self.record();
        }
    }

    fn advance(&mut self, width: f64) {
        let write_share = self.clients.write_share;
        self.batch_age += width;
        let staying = self.reading_after(width, 0.0);
        let stretch = Stretch::new(width / self.clients.think);
        // Of the reads that start in the cell, this share outlasts it. The others lead to more.
        let outlasts = self.mean_survival(0.0, width, self.hold.mean - self.hold.excess(width));
        // They start late in a long cell, when fewer clients are left who have not drawn a write.
        // Where think times are short too, thinkers are as much overstated, and the two cancel.
        let lateness = 0.5 * width * (1.0 - outlasts).powi(2) * stretch.late_away;
        let fading = 1.0 / (1.0 + write_share * lateness / self.clients.round());
        let outlasts = outlasts * fading;
        let repeats = (1.0 - write_share) * (1.0 - outlasts);
        let is_last = write_share + (1.0 - write_share) * outlasts + repeats * stretch.late_away;
        let reads = [0, 1].map(|kind| {
            let left = (self.reading[kind] - staying[kind]).max(0.0);
            let requests =
                (self.thinking[kind] * stretch.back + left * stretch.late_back) / is_last;
            self.thinking[kind] *= 1.0 - stretch.back;
            self.thinking[kind] += (left + requests * repeats) * stretch.late_away;
            self.written[kind] += requests * write_share;
            let reads = requests * (1.0 - write_share);
            self.reading[kind] = staying[kind] + reads * outlasts;
            reads * fading
        });
        self.cells.push(Cell { width, reads });
    }

    /// The probability of being in a read that has begun, `since` after the end of the last cell
    /// and `ahead` of the batch's age.
    fn reading_after(&self, since: f64, ahead: f64) -> [f64; 2] {
        let mut reading = [0.0, self.hold.survival(self.batch_age + ahead)];
        let (mut age, mut excess) = (since, self.hold.excess(since));
        for cell in self.cells.iter().rev() {
            if excess <= 0.0 {
                break;
            }
            let older = self.hold.excess(age + cell.width);
            let survival = self.mean_survival(age, cell.width, excess - older);
            reading = [0, 1].map(|kind| reading[kind] + cell.reads[kind] * survival);
            (age, excess) = (age + cell.width, older);
        }
        reading
    }

    /// The `integral` of the survival is lost to rounding in a narrow cell.
    fn mean_survival(&self, age: f64, width: f64, integral: f64) -> f64 {
        match width < 1e-6 * self.hold.mean {
            true => self.hold.survival(age + width / 2.0),
            false => (integral / width).clamp(0.0, 1.0),
        }
    }

    fn record(&mut self) {
        let of_batch = self.hold.edges.iter().map(|edge| edge - self.batch_age);
        let mut edges: Vec<f64> = of_batch.filter(|&edge| edge > 0.0).collect();
        edges.extend(&self.hold.edges);
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let times = nodes(&edges);
        let mut reading: Vec<_> = times.iter().map(|&x| self.reading_after(x, x)).collect();
        reading[times.len() - 1] = [0.0; 2];

        let no_write = [0, 1].map(|kind| (self.thinking[kind] + self.reading[kind]).max(1e-100));
        let progress = [0, 1].map(|kind| {
            let reading: Vec<f64> = reading
                .iter()
                .map(|both| both[kind] / no_write[kind])
                .collect();
            follow(&times, &reading, self.think_in_drain)
        });
        self.moments.push(Moment {
            ln_no_write: [0, 1].map(|kind| match self.written[kind] {
                written @ ..0.5 => (-written).ln_1p(),
                _ => no_write[kind].ln(),
            }),
            thinking: [0, 1].map(|kind| self.thinking[kind] / no_write[kind]),
            times,
            progress,
        });
    }
}
