//! TUNING VERSION
use super::Fcfs;
use crate::sync::{spin_loop, thread};

fn knob(i: usize) -> u32 {
    static K: std::sync::OnceLock<Vec<u32>> = std::sync::OnceLock::new();
    K.get_or_init(|| {
        std::env::var("K")
            .unwrap_or("100,50,0,2,16,0,0".into())
            .split(',')
            .map(|x| x.parse().unwrap())
            .collect()
    })[i]
}

pub(super) struct Patience {
    spins: u32,
    yields: u32,
}

impl Patience {
    pub(super) fn in_front() -> Self {
        Self {
            spins: if cfg!(waitline_loom) { 1 } else { knob(0) },
            yields: 0,
        }
    }
    pub(super) fn in_line(position: usize) -> Self {
        if cfg!(waitline_loom) {
            return Self {
                spins: 0,
                yields: 0,
            };
        }
        if position <= knob(3) as usize {
            Self {
                spins: knob(1),
                yields: knob(2),
            }
        } else {
            Self {
                spins: 0,
                yields: knob(6),
            }
        }
    }
    pub(super) fn spin(&mut self) -> bool {
        if self.spins > 0 {
            self.spins -= 1;
            if !cfg!(waitline_loom) {
                spin_loop();
            }
            true
        } else if self.yields > 0 {
            self.yields -= 1;
            thread::yield_now();
            true
        } else {
            false
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::lock) struct Manner(u8);
impl Manner {
    pub(in crate::lock) const DIRECT: Self = Self(0);
    pub(super) const SPUN: Self = Self(1);
    pub(super) const QUEUED: Self = Self(2);
}

impl Fcfs {
    #[cold]
    pub(in crate::lock) fn step_aside(&self, manner: Manner) {
        if cfg!(waitline_loom) {
            return;
        }
        if manner == Manner::SPUN {
            for _ in 0..knob(5) {
                spin_loop();
            }
            return;
        }
        for _ in 0..knob(4) {
            if !self.peek().has_line() {
                return;
            }
            thread::yield_now();
        }
    }
}
