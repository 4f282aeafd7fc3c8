//! Every schedule with at most so many preemptions, or one of each class of equivalent ones.
//!
//! A *preemption* is a switch away from a thread that could have gone on. Each execution follows a
//! list of switches and then the default rule, and queues a schedule for each other choice that it
//! had after its last switch. Unreduced, that reaches every schedule once.
//!
//! # The reduction
//!
//! Suppose that a thread is preempted before step `s`, and that until it runs again no step
//! conflicts with `s`, and no thread blocks on what `s` writes. Then `s` can be moved to just
//! before the preemption. That schedule is equivalent, and has no more preemptions. So the only
//! schedules needed are those in which each preemption lets something overtake `s`. Two rules
//! follow.
//!
//! 1. A preempted thread is *asleep*, and is not switched to, until that has happened.
//! 2. A preemption before `s` waits until `s` has been seen to race, in any execution.
//!
//! The second loses nothing. Take a needed schedule, in which `r` is the first step to overtake
//! `s`, or the one that a thread blocks at. Cut it before `r`, move `s` to before the preemption,
//! and let it run to its end without another. That schedule is within the bound and preempts
//! later, so by induction an equivalent one is run. In it `s` races with `r`.
//!
//! Dynamic partial-order reduction, as loom has it, is not sound under a bound: the one schedule
//! that it keeps of a class may lie past it (Coons, Musuvathi and McKinley, "Bounded Partial-Order
//! Reduction", 2013). Moving a preemption later never does that.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use rand::Rng;

use super::races::{Races, StepId};
use super::schedule::{Choice, Switch};
use crate::platform::{Access, Step, Steps};

/// The most schedules to hold in memory. A search that needs more is not complete.
const MAX_KEPT: usize = 2 << 20;

pub struct Bounded {
    is_reduced: bool,
    /// By how many preemptions each has.
    queues: Vec<Vec<Branch>>,
    /// Preemptions that wait for the step that they would delay to be seen to race.
    held_back: HashMap<StepId, Vec<Branch>>,
    racing: HashSet<StepId>,
    kept: usize,
    current: Branch,
}

/// A schedule that departs from one that was run.
#[derive(Clone, Default)]
struct Branch {
    earlier: Rc<[Switch]>,
    /// Absent for the default schedule.
    switch: Option<Switch>,
    preemptions: usize,
    /// As of the switch.
    asleep: Rc<[Sleeper]>,
}

#[derive(Clone)]
struct Sleeper {
    thread: usize,
    /// Of the step before which it was preempted.
    accesses: Rc<[Access]>,
}

impl Sleeper {
    fn is_overtaken_by(&self, step: &Step, steps: &Steps) -> bool {
        let blocked_on = step.blocked_on.map(Access::read);
        (steps.accesses(step).iter().chain(&blocked_on))
            .any(|other| self.accesses.iter().any(|own| own.conflicts_with(*other)))
    }
}

impl Bounded {
    pub fn new(preemptions: usize, is_reduced: bool) -> Self {
        let mut queues = vec![Vec::new(); preemptions + 1];
        queues[0].push(Branch::default());
        Self {
            is_reduced,
            queues,
            held_back: HashMap::default(),
            racing: HashSet::default(),
            kept: 1,
            current: Branch::default(),
        }
    }

    /// The next schedule: a random one of those with the fewest preemptions. A search that is cut
    /// short has then still sampled all parts of the execution.
    pub fn next(&mut self, random: &mut impl Rng) -> Option<Vec<Switch>> {
        let queue = self.queues.iter_mut().find(|queue| !queue.is_empty())?;
        self.current = queue.swap_remove(random.random_range(0..queue.len()));
        self.kept -= 1;
        let earlier = self.current.earlier.iter().copied();
        Some(earlier.chain(self.current.switch).collect())
    }

    /// Puts back the schedule that has just been run.
    pub fn retry(&mut self) {
        self.kept += 1;
        self.queues[self.current.preemptions].push(self.current.clone());
    }

    /// Queues what branches off the schedule that has just been run. Returns whether there was
    /// room for all of it.
    pub fn branch_from(&mut self, steps: &Steps, choices: &[Choice]) -> bool {
        let ids = self.is_reduced.then(|| self.note_races(steps));
        let Branch {
            switch,
            preemptions,
            ref asleep,
            ..
        } = self.current;
        let mut asleep = asleep.to_vec();
        let mut earlier: Rc<[Switch]> = Rc::default();
        let (mut switches, mut choices) = (Vec::new(), choices.iter().peekable());
        let mut is_past_switch = switch.is_none();

        for (index, step) in steps.all().iter().enumerate() {
            let is_asleep = |thread| asleep.iter().any(|sleeper| sleeper.thread == thread);
            if let Some(choice) = choices.next_if(|choice| choice.step == index) {
                let preemptions = preemptions + usize::from(choice.can_go_on);
                if is_past_switch && !choice.is_forced && preemptions < self.queues.len() {
                    if earlier.len() < switches.len() {
                        earlier = switches[..].into();
                    }
                    let delayed = ids.as_ref().filter(|_| choice.can_go_on);
                    let preempted = delayed.map(|_| Sleeper {
                        thread: step.thread,
                        accesses: steps.accesses(step).into(),
                    });
                    let sleepers: Rc<[_]> = asleep.iter().cloned().chain(preempted).collect();
                    for &thread in steps.enabled(step) {
                        if thread != step.thread && !is_asleep(thread) {
                            let branch = Branch {
                                earlier: Rc::clone(&earlier),
                                switch: Some(choice.switch_to(thread)),
                                preemptions,
                                asleep: Rc::clone(&sleepers),
                            };
                            if !self.keep(branch, delayed.map(|ids| ids[index])) {
                                return false;
                            }
                        }
                    }
                }
                switches.extend(choice.switch());
                is_past_switch |= choice.switch() == switch;
            }
            if is_past_switch {
                if is_asleep(step.thread) {
                    // From here on, the execution is equivalent to one that preempts later.
                    break;
                }
                asleep.retain(|sleeper| !sleeper.is_overtaken_by(step, steps));
            }
        }
        true
    }

    fn keep(&mut self, branch: Branch, delayed: Option<StepId>) -> bool {
        if self.kept == MAX_KEPT {
            return false;
        }
        self.kept += 1;
        match delayed.filter(|step| !self.racing.contains(step)) {
            Some(step) => self.held_back.entry(step).or_default().push(branch),
            None => self.queues[branch.preemptions].push(branch),
        }
        true
    }

    /// Returns the id of each step.
    fn note_races(&mut self, steps: &Steps) -> Vec<StepId> {
        let Races { ids, races } = Races::of(steps);
        for (&step, races) in ids.iter().zip(races) {
            if races && self.racing.insert(step) {
                for branch in self.held_back.remove(&step).into_iter().flatten() {
                    self.queues[branch.preemptions].push(branch);
                }
            }
        }
        ids
    }
}
