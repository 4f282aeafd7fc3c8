//! Running an incarnation under shuttle, with a chooser as its scheduler.

use std::sync::Arc;

use shuttle::scheduler::{Scheduler, Task, TaskId};

use super::checker::Checker;
use super::divergence::{divergence, explain};
use super::execution::Execution;
use super::panics;
use crate::platform::threads::{self, STACK_BYTES, Threads};
use crate::platform::{Backend, Steps, ThreadRules, park_for_good, take_panics};
use crate::search::scheduler::chooser::Chooser;
use crate::search::scheduler::schedule::{Schedule, Strategy};
use crate::search::{RunError, Subject};

/// Executions are run twice, to notice code that is not deterministic: all of a user's, and one in
/// this many of our own stack's.
const REPEAT_INTERVAL: usize = 64;

pub fn search<S: Subject>(checker: Arc<Checker<S>>, strategy: Strategy, rules: ThreadRules) {
    let mut config = shuttle::Config::new();
    config.stack_size = STACK_BYTES;
    config.failure_persistence = shuttle::FailurePersistence::None;
    config.max_steps = shuttle::MaxSteps::None;
    config.silence_warnings = true;
    let scheduler = ShuttleScheduler {
        checker: Arc::clone(&checker),
        chooser: Chooser::new(strategy, S::IS_FOREIGN),
        rules,
        executions: 0,
        first: None,
        previous: None,
        to_repeat: None,
    };
    shuttle::Runner::new(scheduler, config).run(move || {
        checker.run(Backend::Shuttle);
        threads::with(Threads::end);
    });
}

struct ShuttleScheduler<S> {
    checker: Arc<Checker<S>>,
    chooser: Chooser,
    rules: ThreadRules,
    executions: usize,
    /// Each execution is compared with these two, for as long as it makes the same choices.
    first: Option<Steps>,
    previous: Option<Steps>,
    /// An execution that is handed over once its repeat has gone the same way.
    to_repeat: Option<Execution>,
}

impl<S: Subject> ShuttleScheduler<S> {
    fn conclude(&mut self, threads: Threads) {
        let Threads {
            steps, features, ..
        } = threads;
        let mut execution = self.checker.finish(None);
        (execution.steps, execution.features) = (steps.all().len(), features);
        execution.features.caught_panics = !take_panics().is_empty();
        let difference = self.difference(&steps, &execution.trace.thread_names);

        let mut is_ready = true;
        if let Some(original) = self.to_repeat.take() {
            execution = original;
        } else {
            execution.skips_schedules = !self.chooser.end(&steps);
            execution.features.spins = !self.chooser.spin_loops().is_empty();
            execution.spin_loop = self.chooser.spin_loops().iter().find_map(|&place| place);
            self.executions += 1;
            is_ready = !S::IS_FOREIGN && !self.executions.is_multiple_of(REPEAT_INTERVAL);
        }
        execution.run_error = difference.map(RunError::Inconclusive);
        if is_ready || execution.run_error.is_some() {
            self.checker.hand_over(execution);
        } else {
            self.to_repeat = Some(execution);
        }
        self.first.get_or_insert_with(|| steps.clone());
        self.previous = Some(steps);
    }

    fn difference(&self, steps: &Steps, thread_names: &[String]) -> Option<String> {
        let mut earlier = [&self.previous, &self.first].into_iter().flatten();
        let strayed = || explain("a thread that could run before no longer can");
        (earlier.find_map(|earlier| divergence(earlier, steps, thread_names)))
            .or_else(|| self.chooser.has_strayed().then(strayed))
    }

    fn choose(&mut self, threads: &Threads, tasks: &[&Task]) -> usize {
        match *threads.enabled() {
            [] => self.give_up(panics::deadlock().into()),
            _ if threads.is_out_of_steps() => self.give_up(panics::livelock().into()),
            [only] => return only,
            _ => {}
        }
        let choice = self.chooser.choose(threads, tasks);
        let (running, mut current) = (threads.running(), self.checker.current());
        if let Schedule::Switches(switches) = &mut current.schedule {
            switches.extend(choice.switch());
        }
        if choice.can_go_on && choice.thread != running {
            (current.world).record_preemption(running, threads.place(running));
        }
        choice.thread
    }

    /// If a thread is unwinding, its panic is reported as the cause, since it will now never be
    /// caught.
    fn give_up(&self, run_error: RunError) -> ! {
        let unwinding = take_panics().pop().filter(|_| std::thread::panicking());
        (self.checker).stop(unwinding.map_or(run_error, |panic| panics::run_error(&panic)));
        park_for_good()
    }
}

impl<S: Subject> Scheduler for ShuttleScheduler<S> {
    fn new_execution(&mut self) -> Option<shuttle::scheduler::Schedule> {
        if let Some(ended) = threads::take() {
            self.conclude(ended);
        }
        if self.to_repeat.is_some() {
            self.chooser.begin_repeat();
        } else if self.checker.is_over() || !self.chooser.begin_next() {
            return None;
        }
        threads::begin(&self.rules);
        Some(shuttle::scheduler::Schedule::new(0))
    }

    fn next_task(&mut self, tasks: &[&Task], current: Option<TaskId>, _: bool) -> Option<TaskId> {
        threads::with(|threads| {
            if threads.is_amid_step(tasks) {
                return current;
            }
            let thread = self.choose(threads, tasks);
            threads.resume(thread);
            Some(thread.into())
        })
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!("nothing under check asks shuttle for random numbers")
    }
}
