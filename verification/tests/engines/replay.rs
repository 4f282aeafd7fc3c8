//! What `replay` finds in a scenario, and what it makes of a saved failure.

use crate::{Folder, RACE, UNSYNCED, assert_says, replay, replay_under, text, texts};

#[test]
fn a_race_fails_under_every_checker_and_again_on_replay() {
    let folder = Folder::with(&[("race.scn", RACE)]);
    for result in &folder.results("replay race.scn", 1)[..3] {
        assert_eq!(result["violation"], "expect");
        assert_eq!(result["line"], 6);
        assert_eq!(folder.fail_again(result)["message"], result["message"]);
    }
}

#[test]
fn on_real_files_a_power_loss_is_a_kill() {
    let scenario = "fail sync eio after 1\nwrite 0=a\npower-loss\nexpect 0=a\n";
    let results = replay(scenario, 1);
    assert_eq!(
        texts(&results, "status"),
        ["failed", "failed", "failed", "sampled"]
    );
}

#[test]
fn only_the_crash_engine_goes_on_from_every_image() {
    let scenario =
        "write 0=a\nfail sync eio\nwrite 0=b\npower-loss\nexpect 0=a\nengines loom shuttle crash\n";
    let results = replay(scenario, 1);
    assert_eq!(
        texts(&results, "status"),
        ["exhausted", "sampled", "failed"]
    );
    assert_says(&results[2], &["loses nothing", r#"it read 0="b""#]);
}

#[test]
fn a_mark_that_is_never_reached_fails() {
    let scenario = "require flush.skipped-busy-group\nwrite 0=a\nflush\n";
    let folder = Folder::with(&[("my.scn", scenario)]);
    let result = &folder.results("replay my.scn --engine loom", 1)[0];
    assert_says(result, &["no execution reached `flush.skipped-busy-group`"]);
    folder.fail_again(result);
}

#[test]
fn an_incarnation_that_is_too_long_for_loom_is_still_searched() {
    let writes = "write 0=a 1=a 2=a; write 0=b 1=b 2=b\n".repeat(200);
    let scenario = format!("preemptions 1\n{writes}parallel\nflush\nsync\nend");
    let result = replay_under("loom", &scenario, 0);
    assert_eq!(result["status"], "exhausted");
    assert!(result["bounds"]["loom_bound"].is_null());
}

#[test]
fn a_saved_failure_that_no_longer_fails_says_so() {
    let folder = Folder::with(&[("my.scn", UNSYNCED)]);
    let results = folder.results("replay my.scn --engine crash", 1);
    let saved = folder.read(text(&results[0], "replay"));
    for (from, to) in [
        ("expect 0=b", "expect 0=a"),
        ("\"at\": ", "\"at\": 9"),
        ("\"scripted\": 1", "\"scripted\": 7"),
    ] {
        folder.write("stale.replay", &saved.replace(from, to));
        let results = folder.results("replay stale.replay", 3);
        assert_says(&results[0], &["no longer fits"]);
    }
}

#[test]
fn a_failure_saved_in_any_format_still_fails() {
    for saved in [
        include_str!("../fixtures/scenario-v1.replay"),
        include_str!("../fixtures/scenario-v2.replay"),
    ] {
        let folder = Folder::with(&[("old.replay", saved)]);
        let results = folder.results("replay old.replay", 1);
        assert_eq!(results[0]["violation"], "expect");
    }
}

#[test]
fn bad_files_are_refused_before_anything_runs() {
    let saved = include_str!("../fixtures/scenario-v1.replay");
    let newer = saved.replace("\"version\": 1", "\"version\": 3");
    let folder = Folder::with(&[
        ("race.scn", RACE),
        ("typo.scn", "flush\nwirte 0=a"),
        ("newer", &newer),
        ("cut", &saved[..99]),
    ]);
    folder.assert_refused(
        "replay race.scn typo.scn",
        &["typo.scn:2", "did you mean `write`?"],
    );
    folder.assert_refused("replay missing.scn", &["cannot read missing.scn"]);
    folder.assert_refused("replay newer", &["version 3"]);
    folder.assert_refused("replay cut", &["cut", "whole JSON"]);
    folder.assert_refused("replay /dev/zero", &["at most"]);
}

#[test]
fn a_schedule_that_loom_takes_for_equivalent_is_run_all_the_same() {
    let scenario = "preemptions 1\nparallel\ncopy 2=1; write 7=p; write 8=p; write 9=p\n\
                    copy 1=0\nwrite 0=a\nend\nexpect 2=-";
    let result = replay_under("loom", scenario, 1);
    assert_eq!(text(&result, "message").matches("preempted").count(), 1);
}

#[test]
fn a_fault_or_damage_that_never_happens_is_not_a_pass() {
    for step in [
        "fail sync drop after 50",
        "damage flip other:0",
        "damage flip 9",
        "kill fail name eio after 99",
    ] {
        let result = replay_under("loom", &format!("write 0=a\n{step}\n"), 3);
        assert_says(&result, &[step, "no execution"]);
    }
}

#[test]
fn more_states_than_the_judge_can_follow_are_not_blamed_on_the_stack() {
    let writes: String = (0..1000).map(|page| format!("write {page}=a\n")).collect();
    let scenario = format!("config commit=delayed pages=4000 log-limit=9999999\n{writes}");
    assert_says(&replay_under("real", &scenario, 3), &["add a `sync`"]);
}

#[test]
fn a_failure_is_reported_even_if_its_files_cannot_be_written() {
    let folder = Folder::with(&[("my.scn", UNSYNCED)]);
    let words = "replay my.scn --engine loom --out my.scn/out --junit my.scn/xml";
    let results = folder.results(words, 1);
    assert_says(&results[0], &["does not hold", "no replay file"]);
}
