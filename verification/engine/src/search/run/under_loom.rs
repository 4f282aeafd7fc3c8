//! Running a life under loom.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::checker::Checker;
use crate::platform::{Backend, Features, Loom, take_panics};
use crate::search::scheduler::schedule::Schedule;
use crate::search::{Objection, Subject};

/// loom has room for five, and its first has too small a stack to be of use.
const MOST_THREADS: usize = 4;
/// loom counts each thread's steps in 16 bits.
const MOST_BRANCHES: usize = 20_000;

pub fn search<S: Subject>(checker: Arc<Checker<S>>, preemptions: usize, features: Features) {
    let threads = checker.subject.shape(checker.life).threads;
    if let Some(threads) = threads.filter(|&threads| threads > MOST_THREADS) {
        return checker.stop(Objection::Unmodelled(format!(
            "loom can run {MOST_THREADS} threads, background ones included, and this has {threads}"
        )));
    }
    if features.timeouts {
        let why = "under loom a timed wait never times out, and one here has to";
        return checker.stop(Objection::Unmodelled(why.into()));
    }
    let mut builder = loom::model::Builder::new();
    // `LOOM_*` variables must not end the search early, since it would seem to have run its course.
    (
        builder.max_permutations,
        builder.max_duration,
        builder.checkpoint_file,
    ) = (None, None, None);
    builder.max_branches = MOST_BRANCHES;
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
            Loom::expect_spins();
        }
        let living = Arc::clone(&checker);
        Loom::join(Loom::spawn(0, move || living.live::<Loom>()));
        drop(take_panics());
        checker.hand_over(checker.finish(None));
    });
}
