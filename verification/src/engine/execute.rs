//! Running one life, on one thread or under a checker.
//!
//! A checker keeps control until its search ends, so it gets a thread of its own and hands over
//! each execution as it ends. Whoever has seen enough stops listening.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};

use parking_lot::Mutex;
use shuttle::scheduler::{Scheduler, Task, TaskId};

use super::panics::{abandon_thread_on_panic, catch};
use super::schedule::{Chooser, Schedule, Strategy, Switch};
use super::{Life, Objection, Subject, Violation};
use crate::checked::{
    Backend, Call, Checked, Event, Loom, STACK_BYTES, Setup, Shuttle, Site, Solo, Trace, Tripwire,
    World, next_place,
};
use crate::disk::Op;

/// loom has room for five, and its first has too small a stack to be of use.
const MOST_LOOM_THREADS: usize = 4;
/// loom counts each thread's steps in 16 bits.
const MOST_LOOM_BRANCHES: usize = 20_000;
const HANDED_OVER_AT_ONCE: usize = 32;
/// Calls, trace entries and written sectors: about what a short life has.
const UNITS_PER_RUN: usize = 300;

static SIGNS_OF_LIFE: AtomicU64 = AtomicU64::new(0);

/// Grows as long as this process gets anywhere.
pub fn signs_of_life() -> u64 {
    SIGNS_OF_LIFE.load(Ordering::Relaxed)
}

pub fn show_sign_of_life() {
    SIGNS_OF_LIFE.fetch_add(1, Ordering::Relaxed);
}

pub struct Execution {
    pub trace: Trace,
    pub calls: Vec<Call>,
    pub sites: Vec<Site>,
    pub schedule: Schedule,
    pub panic: Option<Objection>,
}

impl Execution {
    fn of(world: &World, schedule: Schedule, panic: Option<Objection>) -> Self {
        show_sign_of_life();
        let (trace, calls, sites) = world.take();
        Self {
            trace,
            calls,
            sites,
            schedule,
            panic,
        }
    }

    /// In short runs. Budgets count this and not time, so that a seed decides everything.
    pub fn cost(&self) -> u64 {
        let units = self.trace.entries.iter().map(|entry| match &entry.event {
            Event::Disk {
                op: Op::Write { bytes, .. },
                ..
            } => 1 + bytes.len() / 512,
            _ => 1,
        });
        1 + ((units.sum::<usize>() + self.calls.len()) / UNITS_PER_RUN) as u64
    }
}

/// The executions that `strategy` picks. They run out when its search ends, or one execution
/// after the one that spends `budget`, which so shows that there were more. The caller must ask for
/// none after one that panicked.
pub fn executions<S: Subject>(
    subject: &Arc<S>,
    life: Life,
    setup: Setup,
    strategy: Strategy,
    budget: u64,
) -> impl Iterator<Item = Execution> + use<S> {
    let (sender, receiver) = sync_channel(HANDED_OVER_AT_ONCE);
    let run = Arc::new(Run {
        subject: Arc::clone(subject),
        life,
        current: Mutex::new(Current::new(&setup, 0)),
        loom_bound: match strategy {
            Strategy::Loom { preemptions } => Some(preemptions),
            _ => None,
        },
        setup,
        sender,
        budget,
        spent: AtomicU64::new(0),
        is_over: AtomicBool::new(false),
    });
    let checker = std::thread::Builder::new().name("checker".into());
    let started = checker.spawn(move || {
        let failing = Arc::clone(&run);
        abandon_thread_on_panic(move |panic| failing.hand_over(Some(panic)));
        let searching = Arc::clone(&run);
        let search = AssertUnwindSafe(move || match strategy {
            Strategy::Loom { preemptions } => searching.under_loom(preemptions),
            strategy => searching.under_shuttle(Chooser::new(strategy)),
        });
        // Falling silent would say that the search has ended. Not every unwinding passes our hook.
        if catch_unwind(search).is_err() && !run.is_over.load(Ordering::Relaxed) {
            run.hand_over(Some(Violation::new("panic", "a thread panicked").into()));
        }
    });
    started.expect("a thread can be started");
    receiver.into_iter()
}

/// The one execution that follows `schedule`, as far as that fits.
pub fn execute<S: Subject>(
    subject: &Arc<S>,
    life: Life,
    setup: Setup,
    schedule: &Schedule,
) -> Option<Execution> {
    if subject.shape(life).is_sequential() {
        let world = Arc::new(World::new(&setup));
        let panic = catch(|| subject.run(life, &Checked::<Solo>::new(Arc::clone(&world))));
        return Some(Execution::of(
            &world,
            Schedule::PLAIN,
            panic.map(Objection::Violation),
        ));
    }
    let strategy = match schedule {
        Schedule::Switches(switches) => Strategy::One(switches.clone()),
        &Schedule::Loom { preemptions, .. } => Strategy::Loom { preemptions },
    };
    let is_wanted = |execution: &Execution| match schedule {
        Schedule::Switches(_) => true,
        Schedule::Loom { .. } => execution.schedule == *schedule || execution.panic.is_some(),
    };
    executions(subject, life, setup, strategy, u64::MAX).find(is_wanted)
}

/// What a checker's thread knows.
struct Run<S> {
    subject: Arc<S>,
    life: Life,
    setup: Setup,
    loom_bound: Option<usize>,
    current: Mutex<Current>,
    sender: SyncSender<Execution>,
    budget: u64,
    spent: AtomicU64,
    is_over: AtomicBool,
}

struct Current {
    world: Arc<World>,
    number: usize,
    switches: Vec<Switch>,
}

impl Current {
    fn new(setup: &Setup, number: usize) -> Self {
        let world = Arc::new(World::new(setup));
        Self {
            world,
            number,
            switches: Vec::new(),
        }
    }
}

impl<S: Subject> Run<S> {
    fn under_loom(self: Arc<Self>, preemptions: usize) {
        if let Some(threads) = self
            .subject
            .shape(self.life)
            .threads
            .filter(|&n| n > MOST_LOOM_THREADS)
        {
            return self.hand_over(Some(Objection::Unmodelled(format!(
                "loom can run {MOST_LOOM_THREADS} threads, background ones included, and this has \
                 {threads}; leave loom out with `engines shuttle crash real`"
            ))));
        }
        let mut builder = loom::model::Builder::new();
        // `LOOM_*` variables must not end the search early, since it would seem exhausted.
        (
            builder.max_permutations,
            builder.max_duration,
            builder.checkpoint_file,
        ) = (None, None, None);
        builder.max_branches = MOST_LOOM_BRANCHES;
        builder.preemption_bound = Some(preemptions);
        let model = move || {
            if self.is_over.load(Ordering::Relaxed) {
                resume_unwind(Box::new("the only way out of loom's search"));
            }
            let run = Arc::clone(&self);
            Loom::join(Loom::spawn(0, move || run.live::<Loom>()));
            self.hand_over(None);
        };
        builder.check(model);
    }

    fn under_shuttle(self: Arc<Self>, chooser: Chooser) {
        let mut config = shuttle::Config::new();
        config.stack_size = STACK_BYTES;
        config.failure_persistence = shuttle::FailurePersistence::None;
        config.max_steps = shuttle::MaxSteps::FailAfter(self.subject.shape(self.life).most_turns);
        config.silence_warnings = true;
        let run = Arc::clone(&self);
        shuttle::Runner::new(Director { run, chooser }, config).run(move || {
            self.live::<Shuttle>();
            self.hand_over(None);
        });
    }

    fn live<B: Backend>(&self) {
        let world = Arc::clone(&self.current.lock().world);
        let _wire = Tripwire::new();
        self.subject.run(self.life, &Checked::<B>::new(world));
    }

    fn hand_over(&self, panic: Option<Objection>) {
        let mut current = self.current.lock();
        let next = Current::new(&self.setup, current.number + 1);
        let Current {
            world,
            number,
            switches,
        } = std::mem::replace(&mut *current, next);
        drop(current);
        let schedule = match self.loom_bound {
            Some(preemptions) => Schedule::Loom {
                preemptions,
                execution: number,
            },
            None => Schedule::Switches(switches),
        };
        let execution = Execution::of(&world, schedule, panic);
        let spent_before = self.spent.fetch_add(execution.cost(), Ordering::Relaxed);
        let is_last = number > 0 && spent_before >= self.budget;
        let is_unheard = self.sender.send(execution).is_err();
        self.is_over.store(is_last || is_unheard, Ordering::Relaxed);
    }
}

/// Passes a chooser's choices to shuttle, and writes them down.
struct Director<S> {
    run: Arc<Run<S>>,
    chooser: Chooser,
}

impl<S> Scheduler for Director<S> {
    fn new_execution(&mut self) -> Option<shuttle::scheduler::Schedule> {
        let goes_on = !self.run.is_over.load(Ordering::Relaxed) && self.chooser.next_execution();
        goes_on.then(|| shuttle::scheduler::Schedule::new(0))
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        running: Option<TaskId>,
        _: bool,
    ) -> Option<TaskId> {
        let choice = self.chooser.choose(runnable, running);
        let place = next_place();
        if let Some(switch) = choice.switch {
            let mut current = self.run.current.lock();
            current.switches.push(switch);
            if let Some(thread) = running.filter(|_| choice.preempts) {
                current.world.record_preemption(thread.into(), place);
            }
        }
        Some(choice.thread)
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!("nothing under check asks shuttle for random numbers")
    }
}
