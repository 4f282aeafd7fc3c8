//! The search: every incarnation from every disk that the one before may leave, under many schedules.
//! `crashes` and `injections` add what can go wrong on the way.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::crashes::CrashPoints;
use super::path::{Start, Stop};
use super::plan::Schedules;
use super::run::execute::{execute, executions};
use super::run::execution::Execution;
use super::scheduler::schedule::{Schedule, Strategy};
use super::{AllowedOverTime, Ending, Incarnation, Plan, Subject};
use crate::disk::{Fingerprint, fingerprint};
use crate::platform::{Event, Fault, Features, Place, Setup, Site};

/// A start that is worth any schedules is worth this many.
const MIN_SCHEDULES: u64 = 40;
const MIN_STARTS: usize = 8;

#[derive(Default)]
pub struct Stats {
    pub executions: u64,
    pub images: u64,
    pub cost: u64,
    /// Of the subject's own incarnations, with no fault but those that it asked for.
    pub marks: BTreeSet<&'static str>,
    pub injections: BTreeSet<usize>,
    pub sites: BTreeSet<Site>,
    pub features: Features,
    pub spin_loop: Option<Place>,
    /// Whether one of the subject's own incarnations has changed the disk.
    pub has_changed_disk: bool,
    pub crash_points: u64,
    /// Those at which every subset of what was unsynced was lost in turn.
    pub exhausted_points: u64,
    /// Those that the budget did not reach at all.
    pub untried_points: u64,
    pub faults: u64,
    pub untried_faults: u64,
    pub crashes_deep: usize,
    pub damages: u64,
    /// Whether some schedule within the bound, or some start, was left out.
    pub skipped_schedules: bool,
    /// Whether some image, fault or damage was.
    pub skipped_injections: bool,
}

pub struct Explorer<'a, S: Subject> {
    pub subject: &'a Arc<S>,
    pub plan: &'a Plan,
    pub stats: &'a mut Stats,
    /// For schedules and starts, on which the parts of a crash search agree.
    pub course: Pcg64Mcg,
    pub random: Pcg64Mcg,
    /// What earlier searches have added to the tally's cost.
    cost_before: u64,
    /// Pairs of a disk and a belief that have been a crash point.
    pub met: HashSet<(Fingerprint, Fingerprint)>,
    /// What each image that passed was found to hold.
    pub recovered: HashMap<(Incarnation, Fingerprint), Rc<S::Recovered>>,
    pub distinct_recovered: HashMap<Fingerprint, Rc<S::Recovered>>,
}

/// What exploring one incarnation has turned up.
pub struct Explored<S: Subject> {
    pub points: CrashPoints<S>,
    pub ends: CrashPoints<S>,
}

impl<S: Subject> Default for Explored<S> {
    fn default() -> Self {
        Self {
            points: CrashPoints::default(),
            ends: CrashPoints::default(),
        }
    }
}

pub fn search<S: Subject>(subject: &Arc<S>, plan: &Plan, stats: &mut Stats) -> Result<(), Stop> {
    let mut search = Explorer::new(subject, plan, stats);
    // Injections come after all plain incarnations, so that a failure that needs none is found without.
    let mut incarnations = Vec::new();
    let mut starts = vec![Start::origin(&**subject)];
    for index in 0..subject.incarnations() {
        let incarnation = Incarnation::Scripted(index);
        let explored = search.explore(incarnation, &starts)?;
        search.sweep(
            &explored.points,
            true,
            plan.images.div_ceil(subject.incarnations() as u64),
        )?;
        let is_last = index + 1 == subject.incarnations();
        let next = if is_last {
            Vec::new()
        } else {
            search.starts_after(incarnation, &explored.ends)?
        };
        incarnations.push((std::mem::replace(&mut starts, next), explored));
    }
    search.injections(&incarnations)
}

impl<'a, S: Subject> Explorer<'a, S> {
    pub fn new(subject: &'a Arc<S>, plan: &'a Plan, stats: &'a mut Stats) -> Self {
        let own_seed = plan.seed ^ (plan.part.index - 1).rotate_right(16);
        Self {
            subject,
            plan,
            cost_before: stats.cost,
            stats,
            course: Pcg64Mcg::seed_from_u64(if plan.images > 0 { plan.seed } else { own_seed }),
            random: Pcg64Mcg::seed_from_u64(!own_seed),
            met: HashSet::new(),
            recovered: HashMap::new(),
            distinct_recovered: HashMap::new(),
        }
    }

    fn explore(
        &mut self,
        incarnation: Incarnation,
        starts: &[Start<S>],
    ) -> Result<Explored<S>, Stop> {
        let (plan, mut explored) = (self.plan, Explored::default());
        if self.subject.info(incarnation).is_sequential() {
            for start in starts {
                self.run_default(incarnation, start, None, &mut explored)?;
            }
            return Ok(explored);
        }
        if plan.kind != Schedules::AsManyAsFit {
            for start in starts {
                let strategy = self.strategy(plan.seed);
                let budget = (self.cost_before + plan.schedules).saturating_sub(self.stats.cost);
                if budget == 0
                    || !self.run_all(incarnation, start, strategy, budget, &mut explored)?
                {
                    return Err(Stop::OutOfBudget);
                }
            }
            return Ok(explored);
        }
        let incarnations = 0..self.subject.incarnations();
        let concurrent = incarnations
            .filter(|&i| !self.subject.info(Incarnation::Scripted(i)).is_sequential())
            .count();
        let share = |budget: u64, index: usize| {
            let for_incarnation = budget / concurrent.max(1) as u64;
            let leading = (for_incarnation / MIN_SCHEDULES).clamp(1, starts.len() as u64);
            if (index as u64) < leading {
                for_incarnation / leading
            } else {
                0
            }
        };
        for (index, start) in starts.iter().enumerate() {
            let seed = self.course.random();
            let (bounded, sampled) = (share(plan.schedules, index), share(plan.samples, index));
            let strategy = self.strategy(seed);
            self.stats.skipped_schedules |=
                !self.run_all(incarnation, start, strategy, bounded, &mut explored)?;
            if sampled > 0 {
                self.run_all(
                    incarnation,
                    start,
                    Strategy::Sampled { seed },
                    sampled,
                    &mut explored,
                )?;
            }
        }
        Ok(explored)
    }

    fn strategy(&self, seed: u64) -> Strategy {
        let preemptions = self.plan.preemptions;
        let bounded = |is_reduced| Strategy::Bounded {
            preemptions,
            is_reduced,
            seed,
        };
        match self.plan.kind {
            Schedules::AsManyAsFit => bounded(preemptions > self.plan.unreduced_preemptions),
            Schedules::All => bounded(false),
            Schedules::Reduced => bounded(true),
            Schedules::Loom(features) => Strategy::Loom {
                preemptions,
                features,
            },
        }
    }

    /// Runs at least one execution. Returns whether it has run all that the strategy stands for.
    fn run_all(
        &mut self,
        incarnation: Incarnation,
        start: &Start<S>,
        strategy: Strategy,
        budget: u64,
        explored: &mut Explored<S>,
    ) -> Result<bool, Stop> {
        let limit = self.stats.cost + budget;
        let (setup, mut is_whole) = (self.setup(incarnation, start, None), true);
        for (execution, index) in
            executions(self.subject, incarnation, setup, strategy, budget).zip(0..)
        {
            if index > 0 && self.stats.cost >= limit && execution.run_error.is_none() {
                return Ok(false);
            }
            self.visit(incarnation, start, None, &execution, explored)?;
            is_whole &= !execution.skips_schedules;
            if !is_whole && self.plan.kind != Schedules::AsManyAsFit {
                break;
            }
        }
        Ok(is_whole)
    }

    pub fn run_default(
        &mut self,
        incarnation: Incarnation,
        start: &Start<S>,
        fault: Option<Fault>,
        explored: &mut Explored<S>,
    ) -> Result<Execution, Stop> {
        let execution = self.execute_default(incarnation, start, fault);
        self.visit(incarnation, start, fault, &execution, explored)?;
        Ok(execution)
    }

    pub fn execute_default(
        &self,
        incarnation: Incarnation,
        start: &Start<S>,
        fault: Option<Fault>,
    ) -> Execution {
        execute(
            self.subject,
            incarnation,
            self.setup(incarnation, start, fault),
            &Schedule::DEFAULT,
        )
        .expect("the plain schedule always fits")
    }

    pub fn setup(&self, incarnation: Incarnation, start: &Start<S>, fault: Option<Fault>) -> Setup {
        let setup = start.setup(self.subject, incarnation, fault, &self.plan.sabotage);
        Setup {
            lists_sites: self.plan.lists_sites,
            ..setup
        }
    }

    pub fn visit(
        &mut self,
        incarnation: Incarnation,
        start: &Start<S>,
        fault: Option<Fault>,
        execution: &Execution,
        explored: &mut Explored<S>,
    ) -> Result<(), Stop> {
        self.stats.executions += 1;
        if fault.is_none() && matches!(incarnation, Incarnation::Scripted(_)) {
            let mut events = execution.trace.entries.iter().map(|entry| &entry.event);
            self.stats.has_changed_disk |= events.any(|event| matches!(event, Event::Disk { .. }));
            self.stats.marks.extend(execution.trace.marks());
            self.stats.injections.extend(&execution.trace.injections);
            self.stats.features |= execution.features;
            self.stats.spin_loop = self.stats.spin_loop.or(execution.spin_loop);
        }
        let over_time = self.judge(incarnation, start, fault, execution)?;
        let path = start.path_through(incarnation, fault, execution).into();
        self.collect_points(start, &execution.trace, &over_time, &path, explored)
    }

    pub fn judge(
        &mut self,
        incarnation: Incarnation,
        start: &Start<S>,
        fault: Option<Fault>,
        execution: &Execution,
    ) -> Result<AllowedOverTime<S::AllowedStates>, Stop> {
        self.stats.cost += execution.cost();
        self.stats.sites.extend(execution.sites.iter().cloned());
        let over_time = start.judge(self.subject, incarnation, fault, execution)?;
        self.stats.cost += S::cost_of_judging(&over_time);
        if self.stats.cost > self.plan.total {
            return Err(Stop::OutOfBudget);
        }
        Ok(over_time)
    }

    pub fn max_starts(&self) -> usize {
        (self.plan.starts / (self.subject.incarnations() - 1)).max(MIN_STARTS)
    }

    /// The distinct starts of the next incarnation, each inspected first: what a crash broke is then
    /// told as that, and not as the later step that trips over it.
    fn starts_after(
        &mut self,
        incarnation: Incarnation,
        ends: &CrashPoints<S>,
    ) -> Result<Vec<Start<S>>, Stop> {
        let ending = self.subject.info(incarnation).ending;
        let (mut starts, mut seen) = (Vec::new(), HashSet::new());
        for point in ends.iter() {
            let losses = match ending {
                Ending::Exit | Ending::Kill => vec![None],
                Ending::PowerLoss => self.written_losses(&point.disk, ends.len()),
            };
            for loss in losses {
                for mut start in point.crash(&loss) {
                    if ending == Ending::Exit {
                        start.path.last_mut().expect("the life that ended").crash = None;
                    }
                    if seen.insert((start.disk.fingerprint(), fingerprint(&start.allowed_states))) {
                        starts.push(start);
                    }
                }
            }
        }
        starts[1..].shuffle(&mut self.course);
        let (first_cost, mut kept) = (self.stats.cost, 0);
        // The count of starts is a budget too, of which a large disk takes more.
        let most = self.max_starts();
        let budget = (most as u64).saturating_mul(4);
        for start in starts.iter().take(most) {
            if kept > 0 && self.stats.cost - first_cost > budget {
                break;
            }
            self.inspect(start)?;
            kept += 1;
        }
        self.stats.skipped_schedules |= kept < starts.len();
        starts.truncate(kept);
        Ok(starts)
    }
}
