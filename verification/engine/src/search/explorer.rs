//! The search: every life from every disk that the one before may leave, under many schedules.
//! `crashes` and `mishaps` add what can go wrong on the way.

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
use super::{Beliefs, Ending, Life, Plan, Subject};
use crate::disk::{Fingerprint, fingerprint};
use crate::platform::{Event, Fault, Features, Place, Setup, Site};

/// A start that is worth any schedules is worth this many.
const FEWEST_SCHEDULES: u64 = 40;
const FEWEST_STARTS: usize = 8;

#[derive(Default)]
pub struct Tally {
    pub executions: u64,
    pub images: u64,
    pub cost: u64,
    /// Of the subject's own lives, with no fault but those that it asked for.
    pub marks: BTreeSet<&'static str>,
    pub mishaps: BTreeSet<usize>,
    pub sites: BTreeSet<Site>,
    pub features: Features,
    pub spin_loop: Option<Place>,
    /// Whether one of the subject's own lives has changed the disk.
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
    pub skipped_mishaps: bool,
}

pub struct Search<'a, S: Subject> {
    pub subject: &'a Arc<S>,
    pub plan: &'a Plan,
    pub tally: &'a mut Tally,
    /// For schedules and starts, on which the parts of a crash search agree.
    pub course: Pcg64Mcg,
    pub random: Pcg64Mcg,
    /// What earlier searches have added to the tally's cost.
    cost_before: u64,
    /// Pairs of a disk and a belief that have been a crash point.
    pub met: HashSet<(Fingerprint, Fingerprint)>,
    /// What each image that passed was found to hold.
    pub findings: HashMap<(Life, Fingerprint), Rc<S::Finding>>,
    pub distinct_findings: HashMap<Fingerprint, Rc<S::Finding>>,
}

/// What exploring one life has turned up.
pub struct Harvest<S: Subject> {
    pub points: CrashPoints<S>,
    pub ends: CrashPoints<S>,
}

impl<S: Subject> Default for Harvest<S> {
    fn default() -> Self {
        Self {
            points: CrashPoints::default(),
            ends: CrashPoints::default(),
        }
    }
}

pub fn search<S: Subject>(subject: &Arc<S>, plan: &Plan, tally: &mut Tally) -> Result<(), Stop> {
    let mut search = Search::new(subject, plan, tally);
    // Mishaps come after all plain lives, so that a failure that needs none is found without.
    let mut lives = Vec::new();
    let mut starts = vec![Start::origin(&**subject)];
    for index in 0..subject.lives() {
        let life = Life::Scripted(index);
        let harvest = search.explore(life, &starts)?;
        search.sweep(
            &harvest.points,
            true,
            plan.images.div_ceil(subject.lives() as u64),
        )?;
        let is_last = index + 1 == subject.lives();
        let next = if is_last {
            Vec::new()
        } else {
            search.starts_after(life, &harvest.ends)?
        };
        lives.push((std::mem::replace(&mut starts, next), harvest));
    }
    search.mishaps(&lives)
}

impl<'a, S: Subject> Search<'a, S> {
    pub fn new(subject: &'a Arc<S>, plan: &'a Plan, tally: &'a mut Tally) -> Self {
        let own_seed = plan.seed ^ (plan.part.index - 1).rotate_right(16);
        Self {
            subject,
            plan,
            cost_before: tally.cost,
            tally,
            course: Pcg64Mcg::seed_from_u64(if plan.images > 0 { plan.seed } else { own_seed }),
            random: Pcg64Mcg::seed_from_u64(!own_seed),
            met: HashSet::new(),
            findings: HashMap::new(),
            distinct_findings: HashMap::new(),
        }
    }

    fn explore(&mut self, life: Life, starts: &[Start<S>]) -> Result<Harvest<S>, Stop> {
        let (plan, mut harvest) = (self.plan, Harvest::default());
        if self.subject.shape(life).is_sequential() {
            for start in starts {
                self.run_plain(life, start, None, &mut harvest)?;
            }
            return Ok(harvest);
        }
        if plan.kind != Schedules::AsManyAsFit {
            for start in starts {
                let strategy = self.strategy(plan.seed);
                let budget = (self.cost_before + plan.schedules).saturating_sub(self.tally.cost);
                if budget == 0 || !self.run_all(life, start, strategy, budget, &mut harvest)? {
                    return Err(Stop::OutOfBudget);
                }
            }
            return Ok(harvest);
        }
        let lives = 0..self.subject.lives();
        let concurrent = lives
            .filter(|&i| !self.subject.shape(Life::Scripted(i)).is_sequential())
            .count();
        let share = |budget: u64, index: usize| {
            let for_life = budget / concurrent.max(1) as u64;
            let leading = (for_life / FEWEST_SCHEDULES).clamp(1, starts.len() as u64);
            if (index as u64) < leading {
                for_life / leading
            } else {
                0
            }
        };
        for (index, start) in starts.iter().enumerate() {
            let seed = self.course.random();
            let (bounded, sampled) = (share(plan.schedules, index), share(plan.samples, index));
            let strategy = self.strategy(seed);
            self.tally.skipped_schedules |=
                !self.run_all(life, start, strategy, bounded, &mut harvest)?;
            if sampled > 0 {
                self.run_all(
                    life,
                    start,
                    Strategy::Sampled { seed },
                    sampled,
                    &mut harvest,
                )?;
            }
        }
        Ok(harvest)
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
        life: Life,
        start: &Start<S>,
        strategy: Strategy,
        budget: u64,
        harvest: &mut Harvest<S>,
    ) -> Result<bool, Stop> {
        let limit = self.tally.cost + budget;
        let (setup, mut is_whole) = (self.setup(life, start, None), true);
        for (execution, index) in executions(self.subject, life, setup, strategy, budget).zip(0..) {
            if index > 0 && self.tally.cost >= limit && execution.objection.is_none() {
                return Ok(false);
            }
            self.visit(life, start, None, &execution, harvest)?;
            is_whole &= !execution.skips_schedules;
            if !is_whole && self.plan.kind != Schedules::AsManyAsFit {
                break;
            }
        }
        Ok(is_whole)
    }

    pub fn run_plain(
        &mut self,
        life: Life,
        start: &Start<S>,
        fault: Option<Fault>,
        harvest: &mut Harvest<S>,
    ) -> Result<Execution, Stop> {
        let execution = self.execute_plain(life, start, fault);
        self.visit(life, start, fault, &execution, harvest)?;
        Ok(execution)
    }

    pub fn execute_plain(&self, life: Life, start: &Start<S>, fault: Option<Fault>) -> Execution {
        execute(
            self.subject,
            life,
            self.setup(life, start, fault),
            &Schedule::PLAIN,
        )
        .expect("the plain schedule always fits")
    }

    pub fn setup(&self, life: Life, start: &Start<S>, fault: Option<Fault>) -> Setup {
        let setup = start.setup(self.subject, life, fault, &self.plan.sabotage);
        Setup {
            lists_sites: self.plan.lists_sites,
            ..setup
        }
    }

    pub fn visit(
        &mut self,
        life: Life,
        start: &Start<S>,
        fault: Option<Fault>,
        execution: &Execution,
        harvest: &mut Harvest<S>,
    ) -> Result<(), Stop> {
        self.tally.executions += 1;
        if fault.is_none() && matches!(life, Life::Scripted(_)) {
            let mut events = execution.trace.entries.iter().map(|entry| &entry.event);
            self.tally.has_changed_disk |= events.any(|event| matches!(event, Event::Disk { .. }));
            self.tally.marks.extend(execution.trace.marks());
            self.tally.mishaps.extend(&execution.trace.mishaps);
            self.tally.features |= execution.features;
            self.tally.spin_loop = self.tally.spin_loop.or(execution.spin_loop);
        }
        let beliefs = self.judge(life, start, fault, execution)?;
        let path = start.path_through(life, fault, execution).into();
        self.collect_points(start, &execution.trace, &beliefs, &path, harvest)
    }

    pub fn judge(
        &mut self,
        life: Life,
        start: &Start<S>,
        fault: Option<Fault>,
        execution: &Execution,
    ) -> Result<Beliefs<S::Belief>, Stop> {
        self.tally.cost += execution.cost();
        self.tally.sites.extend(execution.sites.iter().cloned());
        let beliefs = start.judge(self.subject, life, fault, execution)?;
        self.tally.cost += S::cost_of_judging(&beliefs);
        if self.tally.cost > self.plan.total {
            return Err(Stop::OutOfBudget);
        }
        Ok(beliefs)
    }

    pub fn most_starts(&self) -> usize {
        (self.plan.starts / (self.subject.lives() - 1)).max(FEWEST_STARTS)
    }

    /// The distinct starts of the next life, each inspected first: what a crash broke is then
    /// told as that, and not as the later step that trips over it.
    fn starts_after(&mut self, life: Life, ends: &CrashPoints<S>) -> Result<Vec<Start<S>>, Stop> {
        let ending = self.subject.shape(life).ending;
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
                    if seen.insert((start.disk.fingerprint(), fingerprint(&start.belief))) {
                        starts.push(start);
                    }
                }
            }
        }
        starts[1..].shuffle(&mut self.course);
        let (first_cost, mut kept) = (self.tally.cost, 0);
        // The count of starts is a budget too, of which a large disk takes more.
        let most = self.most_starts();
        let budget = (most as u64).saturating_mul(4);
        for start in starts.iter().take(most) {
            if kept > 0 && self.tally.cost - first_cost > budget {
                break;
            }
            self.inspect(start)?;
            kept += 1;
        }
        self.tally.skipped_schedules |= kept < starts.len();
        starts.truncate(kept);
        Ok(starts)
    }
}
