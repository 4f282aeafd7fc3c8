//! Running an incarnation under loom.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::checker::Checker;
use crate::platform::{Backend, Features, expect_spins, take_panics};
use crate::search::scheduler::schedule::Schedule;
use crate::search::{RunError, Subject};

/// loom has room for five threads, but the stack of its first is too small to use.
const MAX_THREADS: usize = 4;
/// loom counts each thread's steps in 16 bits.
const MAX_BRANCHES: usize = 20_000;

pub fn search<S: Subject>(checker: Arc<Checker<S>>, preemptions: usize, features: Features) {
    let threads = checker.subject.info(checker.incarnation).threads;
    if let Some(threads) = threads.filter(|&threads| threads > MAX_THREADS) {
        return checker.stop(RunError::Inconclusive(format!(
            "loom can run {MAX_THREADS} threads, background ones included, and this has {threads}"
        )));
    }
    if features.timeouts {
        let why = "under loom a timed wait never times out, and one here has to";
        return checker.stop(RunError::Inconclusive(why.into()));
    }
    let mut builder = loom::model::Builder::new();
    // `LOOM_*` variables must not end the search early, since it would seem to have run its course.
    (
        builder.max_permutations,
        builder.max_duration,
        builder.checkpoint_file,
    ) = (None, None, None);
    builder.max_branches = MAX_BRANCHES;
    builder.preemption_bound = Some(preemptions);
    let executions = AtomicUsize::new(0);
    builder.check(move || {
        if checker.is_over() {
            resume_unwind(Box::new("the only way out of loom's search"));
        }
        checker.current().schedule = Schedule::Loom {
            preemptions,
            execution: executions.fetch_add(1, Ordering::Relaxed),
            features,
        };
        if features.spins {
            expect_spins();
        }
        let running = Arc::clone(&checker);
        let first_thread = Box::new(move || running.run(Backend::Loom));
        Backend::Loom.spawn(0, first_thread).join();
        drop(take_panics());
        checker.hand_over(checker.finish(None));
    });
}
