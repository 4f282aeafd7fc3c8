//! Tests the judge on made-up traces of a store that misbehaves. The known faults test it on a real
//! store with a bug planted in it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use pageproof_engine::disk::SimDisk;
use pageproof_engine::platform::{
    Backend, CallKind, Entry, Event, FaultKind, Setup, SimPlatform, Trace, World,
};
use pageproof_engine::search::{
    AllowedOverTime, Damage, DamageKind, Incarnation, Observed, RunError, Subject, Violation,
};

use super::{AllowedStates, judge};
use crate::check::scenario::{
    Call, CallFailure, Counters, FailureKind, Outcome, Script, StoreNote, parse, show,
};

pub fn script(text: &str) -> Script {
    Script::new(parse("test", text.as_bytes()).unwrap())
}

pub fn push_note(trace: &mut Trace, thread: usize, note: StoreNote) {
    let event = Event::Note(Box::new(note));
    trace.entries.push(Entry { thread, event });
}

pub fn trace_of(script: &Arc<Script>, incarnation: Incarnation, disk: SimDisk) -> Trace {
    let world = Arc::new(World::new(&Setup::new(disk)));
    let platform = SimPlatform::new(Backend::SingleThread, Arc::clone(&world));
    script.run(incarnation, &platform);
    world.take().0
}

pub fn failure(kind: FailureKind, is_unknown: bool) -> Outcome {
    Outcome::Failed(CallFailure {
        kind,
        is_unknown,
        message: "it is too short".into(),
    })
}

fn run_judge(script: &Script, trace: &Trace) -> Result<AllowedOverTime<AllowedStates>, Violation> {
    let allowed_states = &AllowedStates::empty_store();
    let observed = Observed {
        incarnation: Incarnation::Scripted(0),
        allowed_states,
        disk: None,
        trace,
        is_disturbed: false,
    };
    judge(script, &observed).map_err(|run_error| match run_error {
        RunError::Violation(violation) => violation,
        RunError::Inconclusive(why) => panic!("{why}"),
    })
}

/// `events` is a trace in shorthand. Each word starts with the number of a step, which runs on a
/// thread of its own. `2(` begins step 2, and `2)ab` ends it, having read `a` and `b`. `2!` fails
/// its sync. `2?` ends it with an unknown outcome, and `2x` with a plain error.
///
/// Returns the allowed states at the end, or the name of the violation.
fn verdict(scenario: &str, events: &str) -> String {
    let script = script(scenario);
    let steps: Vec<_> = script.scenario.steps().collect();
    let note = |note: StoreNote| Event::Note(Box::new(note));
    let mut trace = Trace::default();
    push_note(&mut trace, 0, StoreNote::Began(Call::Open));
    push_note(&mut trace, 0, StoreNote::Ended(Call::Open, Outcome::DONE));
    for word in events.split_whitespace() {
        let thread: usize = word[..1].parse().unwrap();
        let call = Call::Step(Arc::clone(steps[thread]));
        let pages = steps[thread].action.pages();
        let failed = |is_unknown| failure(FailureKind::Io("log".into(), Some(5)), is_unknown);
        let values = word[2..]
            .chars()
            .map(|c| (c != '-').then(|| c.to_string().into()));
        let saw = pages.iter().map(|&page| page.clone()).zip(values);
        let done = Outcome::Done {
            saw: saw.collect(),
            changed: pages.into_iter().cloned().collect(),
        };
        let event = match &word[1..2] {
            "(" => note(StoreNote::Began(call)),
            ")" => note(StoreNote::Ended(call, done)),
            "!" => Event::Fault {
                call: CallKind::Sync,
                kind: FaultKind::Eio,
                path: "log".into(),
            },
            ending => note(StoreNote::Ended(call, failed(ending == "?"))),
        };
        trace.entries.push(Entry { thread, event });
    }
    match run_judge(&script, &trace) {
        Ok(mut timeline) => {
            let (_, last) = timeline.pop().unwrap();
            let allowed: BTreeSet<String> = last.iter().map(show::contents).collect();
            Vec::from_iter(allowed).join(" | ").replace('"', "")
        }
        Err(violation) => violation.name,
    }
}

#[test]
fn reads_are_held_to_one_order() {
    let scenario = "write 0=a 1=a; write 0=b 1=b; read 0 1; read 0 1; abort 0=x";
    for (events, expected) in [
        ("0( 0) 1( 2( 2)aa 3( 3)bb 1)", "0=b 1=b"),
        ("0( 0) 1( 1) 2( 2)aa", "fresh"),
        ("0( 0) 1( 2( 2)bb 3( 3)aa 1)", "fresh"),
        ("0( 0) 1( 2( 2)ab 1)", "serial"),
        ("0( 0) 4( 4) 2( 2)xa", "atomic"),
        ("0( 0) 2( 2)bb 1( 1)", "atomic"),
    ] {
        assert_eq!(verdict(scenario, events), expected, "{events}");
    }
}

#[test]
fn a_lost_update_is_seen() {
    let scenario = "write 0=a 1=b; copy 0=1; copy 1=0; read 0 1";
    assert_eq!(verdict(scenario, "0( 0) 1( 2( 1) 2) 3( 3)aa"), "0=a 1=a");
    assert_eq!(verdict(scenario, "0( 0) 1( 2( 1) 2) 3( 3)ba"), "serial");
}

#[test]
fn delayed_commits_may_be_lost_from_the_end_until_a_sync_or_a_second() {
    let scenario = "config commit=delayed\nwrite 0=a; write 1=b; sync; tick 999; tick 1";
    for (events, expected) in [
        ("0( 0) 1( 1)", "0=a | 0=a 1=b | nothing"),
        ("0( 0) 1( 2( 1) 2)", "0=a | 0=a 1=b"),
        ("0( 0) 3( 3) 1( 1)", "0=a | 0=a 1=b | nothing"),
        ("0( 0) 3( 3) 1( 1) 4( 4)", "0=a | 0=a 1=b"),
    ] {
        assert_eq!(verdict(scenario, events), expected, "{events}");
    }
}

#[test]
fn a_failed_sync_must_stop_the_store() {
    let scenario = "write 0=a; write 0=b; read 0";
    for (events, expected) in [
        ("0( 0! 0? 1( 1x 2( 2)-", "0=a | nothing"),
        ("0( 0! 0x", "nothing"),
        ("0( 0! 0)", "fail-stop"),
        ("0( 0! 0? 1( 1)", "fail-stop"),
        ("0( 0! 0? 2( 2)a", "fail-stop"),
        ("0( 0x", "expect"),
    ] {
        assert_eq!(verdict(scenario, events), expected, "{events}");
    }
}

#[test]
fn an_old_commit_that_is_read_after_a_failed_sync_is_stale() {
    let scenario = "write 0=a; write 0=b; checkpoint; read 0";
    assert_eq!(verdict(scenario, "0( 0) 1( 1) 2( 2! 2x 3( 3)a"), "fresh");
}

#[test]
fn a_fault_excuses_no_deadline_before_it() {
    let scenario = "config commit=delayed\nwrite 0=a; tick 1000; sync";
    assert_eq!(verdict(scenario, "0( 0) 1( 1) 2( 2! 2x"), "0=a");
    assert_eq!(verdict(scenario, "0( 0) 2( 2! 2x 1( 1)"), "0=a | nothing");
}

#[test]
fn a_wrong_image_is_named_for_the_promise_that_it_breaks() {
    let script = script("write 0=a 1=a; write 0=b 1=b; abort 0=x");
    let contents = |texts: [&str; 2]| {
        let pages = (0..).map(|page| ("data".into(), page));
        pages.zip(texts.map(Into::into)).collect()
    };
    let (old, new) = (contents(["a", "a"]), contents(["b", "b"]));
    let during =
        AllowedStates::empty_store().revised([&old, &new].map(Cow::Borrowed).into(), false);
    let after = during.revised([Cow::Borrowed(&new)].into(), false);
    let damage = Damage {
        path: "store/f1.data".into(),
        harm: DamageKind::Zero,
        offset: 0,
        length: 4,
    };
    let garbled = script.identify(b"torn").unwrap();
    for (allowed_states, found, expected) in [
        (&after, ["a", "a"], "durable"),
        (&during, ["a", "b"], "atomic"),
        (&after, ["x", "b"], "atomic"),
        (&after, [&garbled, "b"], "whole-page"),
        (&after.damaged(&damage), ["a", "a"], "honest"),
    ] {
        let violation = allowed_states.reject(&script, &contents(found));
        assert_eq!(violation.name, expected, "{found:?}");
    }
}

#[test]
fn counters_past_their_limits_are_seen() {
    type Edit = fn(&mut Counters);
    let add_ghosts: Edit = |seen| {
        let ghosts = seen.stats.queues.iter_mut().filter(|queue| queue.ghost);
        ghosts.for_each(|queue| queue.len = 6);
    };
    let cases: [(Edit, Option<&str>); 8] = [
        (|_| {}, None),
        (|seen| seen.stats.pins = 1, Some("pinned")),
        (|seen| seen.stats.cached_pages += 1, Some("pinned")),
        (|seen| seen.stats.cache_capacity = 99, Some("bounded")),
        (|seen| seen.stats.dirty_pages = 99, Some("bounded")),
        (add_ghosts, Some("bounded")),
        (|seen| seen.frames = Some(3), Some("bounded")),
        (|seen| seen.stats.log_bytes = 40_000, Some("bounded")),
    ];
    let script = Arc::new(script("write 0=a"));
    for (index, (edit, expected)) in cases.into_iter().enumerate() {
        let mut trace = trace_of(&script, Incarnation::Scripted(0), script.origin().0);
        let mut counters = trace.entries.iter().filter_map(|it| match it.note()? {
            StoreNote::Counters(seen) => Some(seen.clone()),
            _ => None,
        });
        let mut seen = counters.next_back().unwrap();
        edit(&mut seen);
        push_note(&mut trace, 0, StoreNote::Counters(seen));
        let name = run_judge(&script, &trace).err().map(|v| v.name);
        assert_eq!(name.as_deref(), expected, "case {index}");
    }
}
