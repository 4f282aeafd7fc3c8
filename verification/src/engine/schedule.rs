//! Who runs next under shuttle, and how that is written down.
//!
//! Left alone, a thread runs until it blocks, and then the lowest-numbered one that can. A
//! schedule lists only the departures from that, so it is as short as the failure is simple.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use shuttle::scheduler::{PctScheduler, Scheduler, Task, TaskId};

/// More than any plan runs, so a search that had to drop a schedule cannot seem to have ended.
const MOST_QUEUED: usize = 1 << 20;
const PCT_DEPTHS: [usize; 3] = [2, 3, 4];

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
    /// loom tells no schedule, but its search always takes the same course.
    Loom {
        preemptions: usize,
        execution: usize,
    },
}

impl Schedule {
    pub const PLAIN: Self = Self::Switches(Vec::new());
}

/// Which schedules to run.
#[derive(Clone, Debug)]
pub enum Strategy {
    Loom {
        preemptions: usize,
    },
    /// Every schedule within the bound, those with fewer preemptions first.
    Bounded {
        preemptions: usize,
        seed: u64,
    },
    /// Without end, by PCT and at random in turn.
    Sampled {
        seed: u64,
    },
    One(Vec<Switch>),
}

/// Picks a thread at each choice, in one execution after another.
pub struct Chooser {
    source: Source,
    random: Pcg64Mcg,
    choices: usize,
    has_started: bool,
}

enum Source {
    Queued {
        /// By how many preemptions each has.
        queues: Vec<Vec<Vec<Switch>>>,
        branches: bool,
        current: Vec<Switch>,
        preemptions: usize,
    },
    /// The first has the turn. `None` picks at random, as shuttle's own would if it kept quiet.
    Samplers(Vec<Option<PctScheduler>>),
}

pub struct Choice {
    pub thread: TaskId,
    pub switch: Option<Switch>,
    pub preempts: bool,
}

impl Chooser {
    pub fn new(strategy: Strategy) -> Self {
        let queued = |first: Vec<Switch>, bound: Option<usize>| {
            let mut queues = vec![vec![first]];
            queues.resize(bound.unwrap_or(0) + 1, Vec::new());
            Source::Queued {
                queues,
                branches: bound.is_some(),
                current: Vec::new(),
                preemptions: 0,
            }
        };
        let (source, seed) = match strategy {
            Strategy::One(switches) => (queued(switches, None), 0),
            Strategy::Bounded { preemptions, seed } => {
                (queued(Vec::new(), Some(preemptions)), seed)
            }
            Strategy::Sampled { seed } => (Source::Samplers(samplers(seed)), seed),
            Strategy::Loom { .. } => unreachable!("loom makes its own choices"),
        };
        let random = Pcg64Mcg::seed_from_u64(seed);
        Self {
            source,
            random,
            choices: 0,
            has_started: false,
        }
    }

    /// Returns whether there is another execution to run.
    pub fn next_execution(&mut self) -> bool {
        if self.has_started && self.choices == 0 {
            return false;
        }
        (self.has_started, self.choices) = (true, 0);
        match &mut self.source {
            Source::Queued {
                queues,
                current,
                preemptions,
                ..
            } => {
                let Some(fewest) = queues.iter().position(|queue| !queue.is_empty()) else {
                    return false;
                };
                // At random, so that a search cut short has still looked everywhere.
                let index = self.random.random_range(0..queues[fewest].len());
                (*current, *preemptions) = (queues[fewest].swap_remove(index), fewest);
                true
            }
            Source::Samplers(samplers) => {
                samplers.rotate_left(1);
                samplers[0]
                    .as_mut()
                    .is_none_or(|pct| pct.new_execution().is_some())
            }
        }
    }

    pub fn choose(&mut self, runnable: &[&Task], running: Option<TaskId>) -> Choice {
        let threads = || runnable.iter().map(|task| task.id());
        let goes_on = running.filter(|&running| threads().any(|thread| thread == running));
        let plain = goes_on.or(threads().min()).expect("some thread can run");
        if runnable.len() == 1 {
            return Choice {
                thread: plain,
                switch: None,
                preempts: false,
            };
        }
        let choice = self.choices;
        self.choices += 1;
        let switch_to = |thread: TaskId| Switch {
            choice,
            thread: thread.into(),
        };

        let chosen = match &mut self.source {
            Source::Samplers(samplers) => match &mut samplers[0] {
                Some(pct) => pct.next_task(runnable, running, false),
                None => threads().nth(self.random.random_range(0..runnable.len())),
            },
            Source::Queued {
                queues,
                branches,
                current,
                preemptions,
            } => {
                let is_new_ground =
                    *branches && current.last().is_none_or(|last| last.choice < choice);
                let queue = queues.get_mut(*preemptions + usize::from(goes_on.is_some()));
                if let Some(queue) =
                    queue.filter(|queue| is_new_ground && queue.len() < MOST_QUEUED)
                {
                    let others = threads().filter(|&thread| thread != plain);
                    queue
                        .extend(others.map(|thread| [&current[..], &[switch_to(thread)]].concat()));
                }
                let planned = current
                    .binary_search_by_key(&choice, |switch| switch.choice)
                    .ok();
                planned
                    .and_then(|index| threads().find(|&thread| switch_to(thread) == current[index]))
            }
        };
        let thread = chosen.unwrap_or(plain);
        let switch = (thread != plain).then(|| switch_to(thread));
        Choice {
            thread,
            switch,
            preempts: switch.is_some() && goes_on.is_some(),
        }
    }
}

fn samplers(seed: u64) -> Vec<Option<PctScheduler>> {
    let pct = |depth: usize| {
        PctScheduler::new_from_seed(seed.wrapping_add(depth as u64), depth, usize::MAX)
    };
    let mut samplers = Vec::from(PCT_DEPTHS.map(pct).map(Some));
    // Second, so that it goes first: PCT's own first schedule is always the plain one.
    samplers.insert(1, None);
    samplers
}
