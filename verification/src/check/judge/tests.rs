//! The judge against traces of a store that misbehaves. The known faults do the same with real ones.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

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

fn script(text: &str) -> Script {
    Script::new(parse("test", text.as_bytes()).unwrap())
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

/// Each word of `events` is about the step of that number, which has a thread to itself: `2(`
/// begins it, and `2)` ends it, having read what follows. `2!` fails its sync; `2?` and `2x` end it
/// as unknown and as refused. Returns what a crash may then leave, or the violation.
fn verdict(scenario: &str, events: &str) -> String {
    let script = script(scenario);
    let steps: Vec<_> = script.scenario.steps().collect();
    let note = |note: StoreNote| Event::Note(Box::new(note));
    let mut trace = Trace::default();
    for event in [
        StoreNote::Began(Call::Open),
        StoreNote::Ended(Call::Open, Outcome::DONE),
    ] {
        trace.entries.push(Entry {
            thread: 0,
            event: note(event),
        });
    }
    for word in events.split_whitespace() {
        let thread: usize = word[..1].parse().unwrap();
        let (call, pages) = (
            Call::Step(Arc::clone(steps[thread])),
            steps[thread].action.pages(),
        );
        let failed = |is_unknown| {
            Outcome::Failed(CallFailure {
                kind: FailureKind::Io("log".into(), Some(5)),
                is_unknown,
                message: "EIO".into(),
            })
        };
        let saw = pages
            .iter()
            .zip(word[2..].chars())
            .map(|(&page, c)| (page.clone(), (c != '-').then(|| c.to_string().into())));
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
            let allowed: BTreeSet<String> = timeline
                .pop()
                .unwrap()
                .1
                .allowed()
                .iter()
                .map(show::contents)
                .collect();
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
        (0..)
            .zip(texts)
            .map(|(page, text)| (("data".into(), page), text.into()))
            .collect()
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
        assert_eq!(
            allowed_states.reject(&script, &contents(found)).name,
            expected,
            "{found:?}"
        );
    }
}

#[test]
fn counters_past_their_limits_are_seen() {
    type Edit = fn(&mut Counters);
    let cases: [(Edit, Option<&str>); 8] = [
        (|_| {}, None),
        (|seen| seen.stats.pins = 1, Some("pinned")),
        (|seen| seen.stats.cached_pages += 1, Some("pinned")),
        (|seen| seen.stats.cache_capacity = 99, Some("bounded")),
        (|seen| seen.stats.dirty_pages = 99, Some("bounded")),
        (
            |seen| {
                seen.stats
                    .queues
                    .iter_mut()
                    .filter(|q| q.ghost)
                    .for_each(|q| q.len = 6)
            },
            Some("bounded"),
        ),
        (|seen| seen.frames = Some(3), Some("bounded")),
        (|seen| seen.stats.log_bytes = 40_000, Some("bounded")),
    ];
    let script = Arc::new(script("write 0=a"));
    for (index, (edit, expected)) in cases.into_iter().enumerate() {
        let world = Arc::new(World::new(&Setup::new(script.origin().0)));
        script.run(
            Incarnation::Scripted(0),
            &SimPlatform::new(Backend::SingleThread, Arc::clone(&world)),
        );
        let (mut trace, ..) = world.take();
        let last = trace
            .entries
            .iter()
            .rev()
            .find_map(|entry| match entry.note()? {
                StoreNote::Counters(seen) => Some(Counters {
                    stats: seen.stats.clone(),
                    ..**seen
                }),
                _ => None,
            });
        let mut seen = last.unwrap();
        edit(&mut seen);
        trace.entries.push(Entry {
            thread: 0,
            event: Event::Note(Box::new(StoreNote::Counters(seen.into()))),
        });
        assert_eq!(
            run_judge(&script, &trace).err().map(|v| v.name).as_deref(),
            expected,
            "case {index}"
        );
    }
}
