//! Who runs next under shuttle, in one execution after another.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use shuttle::scheduler::{PctScheduler, Scheduler, Task};

use super::bounded::Bounded;
use super::fairness::Fairness;
use super::schedule::{Choice, Strategy, Switch};
use crate::platform::threads::Threads;
use crate::platform::{Place, Steps};

/// Probabilistic concurrency testing (PCT; Burckhardt et al., 2010) looks for bugs that need this
/// many events to come in a certain order.
const PCT_DEPTHS: [usize; 3] = [2, 3, 4];

pub struct Chooser {
    source: Source,
    random: Pcg64Mcg,
    /// Absent for code that never spins.
    fairness: Option<Fairness>,
    spin_loops_before: usize,
    /// The switches that this execution begins with.
    planned: Vec<Switch>,
    /// Whether it makes no others.
    is_replay: bool,
    choices: Vec<Choice>,
}

enum Source {
    One(Option<Vec<Switch>>),
    Bounded(Bounded),
    /// They take turns, and the first is the current one. `None` picks uniformly at random;
    /// shuttle's own random scheduler is not used, since it prints its seed.
    Samplers(Vec<Option<PctScheduler>>),
}

impl Chooser {
    pub fn new(strategy: Strategy, may_spin: bool) -> Self {
        let (source, seed) = match strategy {
            Strategy::One(switches) => (Source::One(Some(switches)), 0),
            Strategy::Bounded {
                preemptions,
                is_reduced,
                seed,
            } => (Source::Bounded(Bounded::new(preemptions, is_reduced)), seed),
            Strategy::Sampled { seed } => (Source::Samplers(samplers(seed)), seed),
            Strategy::Loom { .. } => unreachable!("loom makes its own choices"),
        };
        Self {
            source,
            random: Pcg64Mcg::seed_from_u64(seed),
            fairness: may_spin.then(Fairness::default),
            spin_loops_before: 0,
            planned: Vec::new(),
            is_replay: false,
            choices: Vec::new(),
        }
    }

    /// Returns whether there is another execution to run.
    pub fn begin_next(&mut self) -> bool {
        let planned = match &mut self.source {
            Source::One(switches) => switches.take(),
            Source::Bounded(bounded) => bounded.next(&mut self.random),
            Source::Samplers(samplers) => {
                samplers.rotate_left(1);
                let goes_on = (samplers[0].as_mut()).is_none_or(|s| s.new_execution().is_some());
                goes_on.then(Vec::new)
            }
        };
        let is_replay = matches!(self.source, Source::One(_));
        self.spin_loops_before = self.spin_loops().len();
        (planned.map(|planned| self.begin(planned, is_replay))).is_some()
    }

    /// Begins an execution that makes the same choices as the last.
    pub fn begin_repeat(&mut self) {
        let switches = self.choices.iter().flat_map(Choice::switch).collect();
        self.begin(switches, true);
    }

    /// Learns from the execution that has ended. Returns whether the schedules that are still to
    /// come leave out none that the strategy promises.
    pub fn end(&mut self, steps: &Steps) -> bool {
        let has_found_spin_loop = self.spin_loops().len() > self.spin_loops_before;
        let is_whole = match &mut self.source {
            // Nearly all of this execution's choices were inside the loop. So run it again, now
            // that the thread will yield there.
            Source::Bounded(bounded) if has_found_spin_loop => {
                bounded.retry();
                false
            }
            Source::Bounded(bounded) => bounded.branch_from(steps, &self.choices),
            Source::Samplers(_) if self.choices.is_empty() => {
                self.source = Source::One(None);
                true
            }
            Source::Samplers(_) | Source::One(_) => true,
        };
        is_whole && self.spin_loops().is_empty()
    }

    /// Whether the execution could not make a switch that an earlier one had shown to be there.
    pub fn has_strayed(&self) -> bool {
        let mut switches = self.choices.iter().flat_map(Choice::switch);
        !self.is_replay && !(self.planned.iter()).all(|&planned| switches.next() == Some(planned))
    }

    pub fn spin_loops(&self) -> &[Option<Place>] {
        self.fairness.as_ref().map_or(&[], Fairness::spin_loops)
    }

    /// Chooses among two or more enabled threads.
    pub fn choose(&mut self, threads: &Threads, tasks: &[&Task]) -> Choice {
        let (enabled, running) = (threads.enabled(), threads.running());
        let (number, place) = (self.choices.len(), threads.place(running));
        let can_go_on = enabled.contains(&running);
        let is_free = !self.is_replay && self.planned.last().is_none_or(|s| s.choice < number);

        let (mut starved, mut yields_to) = (None, None);
        if let Some(fairness) = &mut self.fairness {
            starved = fairness.starved(enabled, place);
            if is_free && can_go_on {
                yields_to = fairness.yields_to(enabled, running, place);
            }
        }
        let forced = starved.or(yields_to);
        let default = starved.unwrap_or(if can_go_on { running } else { enabled[0] });
        let thread = if is_free {
            let sampled = self.sample(threads, tasks, forced.is_some());
            forced.or(sampled)
        } else {
            let planned = self.planned.binary_search_by_key(&number, |s| s.choice);
            (planned.ok().map(|index| self.planned[index].thread)).filter(|t| enabled.contains(t))
        };
        let choice = Choice {
            number,
            step: threads.steps.all().len(),
            thread: thread.unwrap_or(default),
            default,
            can_go_on,
            is_forced: forced.is_some(),
        };
        if let Some(fairness) = &mut self.fairness {
            fairness.note_choice(enabled, choice.thread, choice.thread != running);
        }
        self.choices.push(choice);
        choice
    }

    fn begin(&mut self, planned: Vec<Switch>, is_replay: bool) {
        (self.planned, self.is_replay) = (planned, is_replay);
        self.choices.clear();
        self.fairness.iter_mut().for_each(Fairness::begin_execution);
    }

    fn sample(&mut self, threads: &Threads, tasks: &[&Task], is_yielding: bool) -> Option<usize> {
        let (Source::Samplers(samplers), enabled) = (&mut self.source, threads.enabled()) else {
            return None;
        };
        let Some(pct) = &mut samplers[0] else {
            return Some(enabled[self.random.random_range(0..enabled.len())]);
        };
        let is_enabled = |task: &&Task| enabled.contains(&task.id().into());
        let tasks: Vec<&Task> = tasks.iter().copied().filter(is_enabled).collect();
        (pct.next_task(&tasks, Some(threads.running().into()), is_yielding)).map(usize::from)
    }
}

fn samplers(seed: u64) -> Vec<Option<PctScheduler>> {
    let pct = |depth: usize| {
        PctScheduler::new_from_seed(seed.wrapping_add(depth as u64), depth, usize::MAX)
    };
    let mut samplers = Vec::from(PCT_DEPTHS.map(pct).map(Some));
    // The list is rotated before its first use, so this goes first. PCT's own first schedule is
    // always the default one.
    samplers.insert(1, None);
    samplers
}
