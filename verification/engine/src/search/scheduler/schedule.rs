//! How a schedule is written down, and which ones to run.
//!
//! By the *default rule*, a thread runs until it blocks, and then the lowest-numbered one that can.
//! A schedule lists only the departures from that, so it is as short as the failure is simple.

use serde::{Deserialize, Serialize};

use crate::platform::Features;

/// At this choice among threads, counted from 0, run this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Switch {
    pub choice: usize,
    pub thread: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Schedule {
    Switches(Vec<Switch>),
    /// loom does not reveal a schedule. But its search is deterministic, so an execution's number
    /// is enough to find it again.
    Loom {
        preemptions: usize,
        execution: usize,
        #[serde(default)]
        features: Features,
    },
}

impl Schedule {
    pub const DEFAULT: Self = Self::Switches(Vec::new());
}

/// Which schedules to run.
#[derive(Clone, Debug)]
pub enum Strategy {
    /// Those that loom picks, with the values that weak memory allows each load.
    Loom {
        preemptions: usize,
        features: Features,
    },
    /// Every schedule within the bound, or if it is reduced, an equivalent of each.
    Bounded {
        preemptions: usize,
        is_reduced: bool,
        seed: u64,
    },
    /// Without end, by PCT and at random in turn.
    Sampled {
        seed: u64,
    },
    One(Vec<Switch>),
}

/// A point at which several threads were enabled.
#[derive(Clone, Copy)]
pub struct Choice {
    pub number: usize,
    /// The index of the step that it began.
    pub step: usize,
    pub thread: usize,
    /// What the default rule would have chosen.
    pub default: usize,
    /// Whether the thread that took the last step was enabled.
    pub can_go_on: bool,
    /// Whether it was made to get past a spin loop.
    pub is_forced: bool,
}

impl Choice {
    pub fn switch_to(&self, thread: usize) -> Switch {
        let choice = self.number;
        Switch { choice, thread }
    }

    pub fn switch(&self) -> Option<Switch> {
        (self.thread != self.default).then(|| self.switch_to(self.thread))
    }
}
