//! The testbed's verdicts on small workloads whose right verdict is known.
//! `examples/group_commit.rs` tests a whole log.

use std::io;
use std::sync::Arc;

use pageproof_test::platform::{Platform, Thread};
use pageproof_test::{Outcome, Testbed, Workload};
use serde_json::Value;

/// A workload with nothing to recover, from the body of its `run`.
macro_rules! workload {
    (|$platform:ident, $dir:pat_param| $run:expr) => {{
        struct Anonymous;

        impl pageproof_test::Workload for Anonymous {
            type Fact = ();
            type State = ();

            fn run<P: Platform>(
                &self,
                $platform: &P,
                $dir: &std::path::Path,
                _: &pageproof_test::Facts<()>,
            ) -> std::io::Result<()> {
                $run;
                Ok(())
            }

            fn recover<P: Platform>(&self, _: &P, _: &std::path::Path) -> std::io::Result<()> {
                Ok(())
            }

            fn judge(&self, _: &[()], (): &()) -> Result<(), String> {
                Ok(())
            }
        }

        Anonymous
    }};
}

mod failures;
mod false_alarms;
mod false_passes;

/// Runs `work` on `count` threads, each with its number and with what they share.
fn threads<P: Platform, T: Send + Sync + 'static>(
    platform: &P,
    count: u64,
    shared: T,
    work: fn(u64, &T),
) -> io::Result<Arc<T>> {
    let shared = Arc::new(shared);
    let start = |number| {
        let shared = Arc::clone(&shared);
        platform.spawn("worker", move || work(number, &shared))
    };
    let threads = (0..count).map(start).collect::<io::Result<Vec<_>>>()?;
    threads.into_iter().for_each(Thread::join);
    Ok(shared)
}

fn testbed<W: Workload>(workload: W) -> Testbed<W> {
    let out = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("testbed-failures");
    Testbed::new("code", workload)
        .without_failing_calls()
        .out(out)
}

fn check(workload: impl Workload) -> Outcome {
    testbed(workload).check()
}

/// Of loom, shuttle and the crash engine.
fn results(outcome: &Outcome) -> Vec<Value> {
    let report: Value = serde_json::from_str(&outcome.to_json()).unwrap();
    report["results"].as_array().unwrap().clone()
}

#[track_caller]
fn assert_tells(outcome: &Outcome, words: &[&str]) {
    let text = outcome.to_string();
    assert!(words.iter().all(|words| text.contains(words)), "{text}");
}

#[track_caller]
fn assert_inconclusive(outcome: &Outcome, words: &[&str]) {
    assert!(
        !outcome.holds() && outcome.violation().is_none(),
        "{outcome}"
    );
    assert_tells(outcome, words);
}
