//! Running one life, on one thread or under a checker.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::Duration;

use super::checker::Checker;
use super::execution::Execution;
use super::panics::{PROGRESS, catch, objection};
use super::watchdog::endless;
use super::{under_loom, under_shuttle};
use crate::platform::{Checked, Setup, Solo, ThreadRules, World, report_panics};
use crate::search::scheduler::schedule::{Schedule, Strategy};
use crate::search::{Life, Objection, Subject, Violation};

const HANDED_OVER_AT_ONCE: usize = 32;

/// The executions that `strategy` picks. They run out when its search ends, or one execution
/// after the one that spends `budget`, which so shows that there were more. The caller must ask for
/// none after one with an objection.
pub fn executions<S: Subject>(
    subject: &Arc<S>,
    life: Life,
    setup: Setup,
    strategy: Strategy,
    budget: u64,
) -> impl Iterator<Item = Execution> + use<S> {
    let (sender, receiver) = sync_channel(HANDED_OVER_AT_ONCE);
    let (subject, is_sabotaged) = (Arc::clone(subject), setup.sabotage.is_some());
    let rules = ThreadRules {
        most_steps: subject.shape(life).most_turns,
        times_out: S::IS_FOREIGN,
        last_call: Arc::default(),
    };
    let (last_call, nothing) = (Arc::clone(&rules.last_call), World::new(&setup));
    let checker = Arc::new(Checker::new(&subject, life, setup, budget, sender));
    match subject.watchdog().and_then(|watchdog| watchdog.verdict()) {
        Some(why) => checker.stop(Objection::Unmodelled(why)),
        None => start(checker, strategy, rules),
    }
    std::iter::from_fn(move || {
        let watchdog = subject.watchdog();
        let mut execution =
            match receiver.recv_timeout(watchdog.map_or(Duration::MAX, |w| w.timeout)) {
                Ok(execution) => execution,
                Err(RecvTimeoutError::Disconnected) => return None,
                Err(RecvTimeoutError::Timeout) => {
                    let why = Objection::Unmodelled(watchdog?.give_up(*last_call.lock()));
                    return Some(Execution::of(&nothing, Schedule::PLAIN, Some(why)));
                }
            };
        // How many steps a user's code needs is unknown, unless it has ended without the sabotage.
        if let Some(Objection::Violation(Violation { name, .. })) = &execution.objection
            && name == PROGRESS
            && S::IS_FOREIGN
            && !is_sabotaged
        {
            execution.objection = Some(Objection::Unmodelled(endless(*last_call.lock())));
        }
        Some(execution)
    })
}

fn start<S: Subject>(checker: Arc<Checker<S>>, strategy: Strategy, rules: ThreadRules) {
    let unwinds = match strategy {
        Strategy::Loom { features, .. } => features.caught_panics,
        _ => S::IS_FOREIGN,
    };
    let thread = std::thread::Builder::new().name("checker".into());
    let started = thread.spawn(move || {
        let (failing, searching) = (Arc::clone(&checker), Arc::clone(&checker));
        report_panics(unwinds, move |panic| failing.stop(objection(&panic)));
        let search = AssertUnwindSafe(move || match strategy {
            Strategy::Loom {
                preemptions,
                features,
            } => under_loom::search(searching, preemptions, features),
            strategy => under_shuttle::search(searching, strategy, rules),
        });
        // Falling silent would say that the search has ended.
        if catch_unwind(search).is_err() && !checker.is_over() {
            checker.stop(Violation::new("panic", "the checker itself panicked").into());
        }
    });
    started.expect("a thread can be started");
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
        let objection = panic.map(Objection::Violation);
        return Some(Execution::of(&world, Schedule::PLAIN, objection));
    }
    let strategy = match *schedule {
        Schedule::Switches(ref switches) => Strategy::One(switches.clone()),
        Schedule::Loom {
            preemptions,
            features,
            ..
        } => Strategy::Loom {
            preemptions,
            features,
        },
    };
    let is_wanted = |execution: &Execution| match schedule {
        Schedule::Switches(_) => true,
        Schedule::Loom { .. } => execution.schedule == *schedule || execution.objection.is_some(),
    };
    executions(subject, life, setup, strategy, u64::MAX).find(is_wanted)
}
