//! Tests each excuse on an error that it covers, and on similar ones that it must not. The errors
//! are planted in the trace of a real run.

use std::sync::Arc;

use pageproof::Place;
use pageproof_engine::search::{Incarnation, Observed, RunError, Subject};

use super::judge;
use super::tests::{failure, push_note, script, trace_of};
use crate::check::scenario::{FailureKind, Limit, Outcome, StoreNote};

const HELD: &str = "held";
const INCONCLUSIVE: &str = "inconclusive";
const DATA: &str = "/store/f1.data";
const LOG: &str = "/store/0000000000000001-0000000000000000.wal";

/// Runs the scenario, and has the last call that reads as `call` end with `planted` instead.
fn verdict(scenario: &str, call: &str, planted: Outcome) -> String {
    let script = Arc::new(script(scenario));
    let ((mut disk, mut allowed_states), mut planted) = (script.origin(), Some(planted));
    let mut incarnations = Vec::from_iter((0..script.incarnations()).map(Incarnation::Scripted));
    incarnations.extend((call == "read every page").then_some(Incarnation::Probe));
    for &incarnation in &incarnations {
        let mut trace = trace_of(&script, incarnation, disk.clone());
        if Some(&incarnation) == incarnations.last() {
            let ended = loop {
                let entry = trace.entries.pop().expect("the scenario has the call");
                match entry.note() {
                    Some(StoreNote::Ended(ended, _)) if ended.to_string() == call => {
                        break StoreNote::Ended(ended.clone(), planted.take().unwrap());
                    }
                    _ => {}
                }
            };
            push_note(&mut trace, 0, ended);
        }
        let observed = Observed {
            incarnation,
            allowed_states: &allowed_states,
            disk: Some(&disk),
            trace: &trace,
            is_disturbed: false,
        };
        match judge(&script, &observed) {
            Ok(mut timeline) => (_, allowed_states) = timeline.pop().unwrap(),
            Err(RunError::Violation(violation)) => {
                let message = violation.message;
                assert!(message.starts_with(&format!("`{call}`")), "{message}");
                return violation.name;
            }
            Err(RunError::Inconclusive(_)) => return INCONCLUSIVE.into(),
        }
        disk = (trace.disk_after(trace.entries.len()).cloned()).unwrap_or(disk);
    }
    HELD.into()
}

fn eio(path: &str) -> Outcome {
    failure(FailureKind::Io(path.into(), Some(5)), false)
}

fn unknown(path: &str) -> Outcome {
    failure(FailureKind::Io(path.into(), Some(5)), true)
}

fn damaged(path: &str, page: u64) -> Outcome {
    failure(FailureKind::Damaged(path.into(), Place::Page(page)), false)
}

fn refused(limit: Limit) -> Outcome {
    failure(FailureKind::Refused(limit), false)
}

#[track_caller]
fn assert_verdicts<const N: usize>(scenario: &str, cases: [(&str, Outcome, &str); N]) {
    for (index, (call, planted, expected)) in cases.into_iter().enumerate() {
        assert_eq!(verdict(scenario, call, planted), expected, "case {index}");
    }
}

#[test]
fn a_failed_read_of_a_page_excuses_only_the_call_that_made_it() {
    assert_verdicts(
        "write 0=a 1=a; reopen; fail read; write 0=b; write 1=b",
        [
            ("write 0=b", eio(DATA), HELD),
            ("write 0=b", eio(LOG), "expect"),
            ("write 0=b", unknown(DATA), "expect"),
            ("write 1=b", eio(DATA), "expect"),
            ("close", eio(DATA), "expect"),
        ],
    );
}

#[test]
fn a_stopped_store_excuses_changes_and_not_reads() {
    let enospc = failure(FailureKind::Io(LOG.into(), Some(28)), false);
    assert_verdicts(
        "write 0=a; fail sync; write 0=b; write 1=c; read 0; read new:0",
        [
            ("write 0=b", unknown(LOG), HELD),
            ("write 1=c", eio(LOG), HELD),
            ("write 1=c", unknown(LOG), "fail-stop"),
            ("write 1=c", eio(DATA), "expect"),
            ("write 1=c", enospc, "expect"),
            ("read 0", eio(LOG), "expect"),
            ("read new:0", eio(LOG), HELD),
        ],
    );
}

#[test]
fn a_fault_in_an_opening_excuses_nothing_once_another_has_succeeded() {
    let master = "/store/master.wmr";
    assert_verdicts(
        "write 0=a; reopen fail read after 4; write 0=b",
        [
            ("open", eio(master), "durable"),
            ("write 0=b", eio(master), "expect"),
        ],
    );
}

#[test]
fn a_commit_that_breaks_off_among_the_files_excuses_only_reads_of_its_pages() {
    assert_verdicts(
        "config max-active-pages=3 pages=4 page-size=256
         write 0=a 1=a 2=a; write 3=a 4=a; checkpoint
         fail write after 8; write 0=b 1=b 2=b 3=b",
        [("read 0", eio(DATA), HELD), ("read 4", eio(DATA), "expect")],
    );
}

#[test]
fn a_truncation_may_outlast_a_failed_cut_and_not_a_failed_log() {
    for (fault, expected) in [("write after 1", HELD), ("write", "fail-stop")] {
        let scenario = format!("write 0=a 1=a; fail {fault}; truncate 1");
        assert_verdicts(&scenario, [("truncate 1", Outcome::DONE, expected)]);
    }
}

#[test]
fn an_eviction_excuses_only_reads_of_the_pages_that_it_took() {
    let failed_sync = "config pages=3
        write 0=a; write 1=a; checkpoint; write 0=b; write 2=b; read 3 4
        fail sync drop; checkpoint";
    assert_verdicts(failed_sync, [("read 0", damaged(DATA, 0), "whole-page")]);
    assert_verdicts(
        &format!("{failed_sync}; fail read evict"),
        [
            ("read 0", damaged(DATA, 0), HELD),
            ("read 1", damaged(DATA, 0), "whole-page"),
            ("read 1", damaged(DATA, 1), "whole-page"),
        ],
    );
    assert_verdicts(
        &format!("{failed_sync}; kill fail read evict"),
        [("read 0", damaged(DATA, 0), "whole-page")],
    );
}

#[test]
fn damage_excuses_only_the_calls_that_read_it() {
    assert_verdicts(
        "write 0=a 1=a other:0=a; damage flip 0",
        [
            ("read 0", damaged(DATA, 0), HELD),
            ("read 1", damaged(DATA, 0), "honest"),
            ("read 1", damaged(DATA, 1), "honest"),
            ("read other:0", damaged(DATA, 0), "honest"),
            ("close", damaged(DATA, 0), "honest"),
        ],
    );
}

#[test]
fn a_bad_page_is_named_by_the_size_of_its_file_and_not_by_the_errors_text() {
    assert_verdicts(
        "write 0=a",
        [
            ("read 0", damaged(DATA, 0), "whole-page"),
            ("read 0", damaged(DATA, 1), "durable"),
        ],
    );
}

#[test]
fn max_size_excuses_only_a_step_that_would_grow_the_store_past_it() {
    let full = || refused(Limit::Size);
    assert_verdicts(
        "config max-size=2048\nwrite 0=a; write 1=a; write 2=a; write 0=b; copy 0=5; sync",
        [
            ("write 1=a", full(), "bounded"),
            ("write 2=a", full(), HELD),
            ("write 0=b", full(), "bounded"),
            ("copy 0=5", full(), "bounded"),
            ("sync", full(), "bounded"),
        ],
    );
    let long = "x".repeat(32);
    assert_verdicts(
        &format!("config max-size=12288 max-pages=99\ntable t\nwrite t:1=a; write t:2={long}"),
        [
            ("write t:1=a", full(), "bounded"),
            (&format!("write t:2={long}"), full(), HELD),
            ("read t:1", full(), "bounded"),
        ],
    );
}

#[test]
fn memory_excuses_only_a_step_whose_pages_may_not_fit() {
    let out = || refused(Limit::Memory);
    assert_verdicts(
        "config pages=3 max-pages=4\nread 0 1 2; read 0 1 2 3; write 0=a 1=a 2=a 3=a; flush",
        [
            ("read 0 1 2", out(), "bounded"),
            ("read 0 1 2 3", out(), HELD),
            ("write 0=a 1=a 2=a 3=a", out(), "bounded"),
            ("flush", out(), "bounded"),
        ],
    );
    // The whole table has fewer pages than the cache.
    assert_verdicts(
        "table t\nwrite t:1=a t:2=a",
        [("write t:1=a t:2=a", out(), "bounded")],
    );
}

#[test]
fn memory_excuses_the_calls_around_the_steps_only_if_a_cluster_may_not_fit() {
    let out = || refused(Limit::Memory);
    for (steps, call, if_small) in [
        ("table t\nscan t", "scan t", HELD),
        ("table t\nwrite t:1=a", "open", INCONCLUSIVE),
        ("table t\nwrite t:1=a", "read every page", INCONCLUSIVE),
        ("table t\nwrite t:1=a", "close", "bounded"),
        ("put 1=a", "close", HELD),
        ("write 0=a 9=a", "open", "bounded"),
        ("write 0=a 9=a", "read every page", "bounded"),
    ] {
        let small = format!("config pages=4 max-pages=4\n{steps}");
        assert_eq!(verdict(&small, call, out()), if_small, "{call} in {small}");
        assert_eq!(verdict(steps, call, out()), "bounded", "{call} in {steps}");
    }
}

#[test]
fn claims_excuse_only_a_step_that_connects_or_asks_for_more() {
    let claimed = || refused(Limit::Claims);
    assert_verdicts(
        "config connections=on\nwrite 0=a; keep 20; checkpoint",
        [
            ("write 0=a", claimed(), "bounded"),
            ("keep 20", claimed(), HELD),
            ("checkpoint", claimed(), "bounded"),
        ],
    );
}

#[test]
fn the_object_cache_may_turn_away_only_what_may_not_fit() {
    let not_cached = || refused(Limit::ObjectCache);
    let large = "put 0=abcdefghijklmnop cache-only";
    assert_verdicts(
        &format!("config object-bytes=1024\nput 0=a cache-only; {large}; get 0 cache-only"),
        [
            ("put 0=a cache-only", not_cached(), "bounded"),
            (large, not_cached(), HELD),
            ("get 0 cache-only", not_cached(), "bounded"),
        ],
    );
    assert_verdicts(
        "config object-policy=clfus\nput 0=a cache-only",
        [("put 0=a cache-only", not_cached(), "bounded")],
    );
}
