use crate::command::assert_mentions;
use crate::{Folder, RACE, UNSYNCED, text};

fn statuses(results: &[serde_json::Value]) -> Vec<&str> {
    results
        .iter()
        .map(|result| text(result, "status"))
        .collect()
}

#[test]
fn a_race_fails_under_every_checker_and_again_on_replay() {
    let folder = Folder::with(&[("race.scn", RACE)]);
    for result in &folder.run("replay race.scn --json").results(1)[..3] {
        assert_eq!(
            (text(result, "violation"), &result["line"]),
            ("expect", &6.into())
        );
        let again = folder
            .run(&format!("replay {} --json", text(result, "replay")))
            .results(1);
        assert_eq!(again[0]["message"], result["message"]);
    }
}

#[test]
fn on_real_files_a_power_loss_is_a_kill() {
    let scenario = "fail sync eio after 1\nwrite 0=a\npower-loss\nexpect 0=a\n";
    let results = Folder::with(&[("my.scn", scenario)])
        .run("replay my.scn --json")
        .results(1);
    assert_eq!(
        statuses(&results),
        ["failed", "failed", "failed", "sampled"]
    );
}

#[test]
fn only_the_crash_engine_goes_on_from_every_image() {
    let scenario =
        "write 0=a\nfail sync eio\nwrite 0=b\npower-loss\nexpect 0=a\nengines loom shuttle crash\n";
    let results = Folder::with(&[("my.scn", scenario)])
        .run("replay my.scn --json")
        .results(1);
    assert_eq!(statuses(&results), ["exhausted", "sampled", "failed"]);
    assert_mentions(
        text(&results[2], "message"),
        &["loses nothing", r#"it read 0="b""#],
    );
}

#[test]
fn a_mark_that_is_never_reached_fails() {
    let folder = Folder::with(&[(
        "my.scn",
        "require flush.skipped-busy-group\nwrite 0=a\nflush\n",
    )]);
    let results = folder.run("replay my.scn --engine loom --json").results(1);
    assert_mentions(
        text(&results[0], "message"),
        &["no execution reached `flush.skipped-busy-group`"],
    );
    assert_eq!(
        folder
            .run(&format!("replay {}", text(&results[0], "replay")))
            .status,
        Some(1)
    );
}

#[test]
fn an_incarnation_that_is_too_long_for_loom_is_still_searched() {
    let long = format!(
        "{}parallel\nflush\nsync\nend",
        "write 0=a 1=a 2=a; write 0=b 1=b 2=b\n".repeat(200)
    );
    let results = Folder::with(&[("long.scn", &format!("preemptions 1\n{long}"))])
        .run("replay long.scn --engine loom --json")
        .results(0);
    assert_eq!(results[0]["status"], "exhausted");
    assert_eq!(results[0]["bounds"]["loom_bound"], serde_json::Value::Null);
}

#[test]
fn a_saved_failure_that_no_longer_fails_says_so() {
    let folder = Folder::with(&[("my.scn", UNSYNCED)]);
    let results = folder.run("replay my.scn --engine crash --json").results(1);
    let saved = folder.read(text(&results[0], "replay"));
    for (from, to) in [
        ("expect 0=b", "expect 0=a"),
        ("\"at\": ", "\"at\": 9"),
        ("\"scripted\": 1", "\"scripted\": 7"),
    ] {
        folder.write("stale.replay", &saved.replace(from, to));
        let results = folder.run("replay stale.replay --json").results(3);
        assert_mentions(text(&results[0], "message"), &["no longer fits"]);
    }
}

#[test]
fn a_failure_saved_in_any_format_still_fails() {
    for saved in [
        include_str!("../fixtures/scenario-v1.replay"),
        include_str!("../fixtures/scenario-v2.replay"),
    ] {
        let folder = Folder::with(&[("old.replay", saved)]);
        assert_eq!(
            folder.run("replay old.replay --json").results(1)[0]["violation"],
            "expect"
        );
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
    folder
        .run("replay race.scn typo.scn")
        .assert_refused(&["typo.scn:2", "did you mean `write`?"]);
    folder
        .run("replay missing.scn")
        .assert_refused(&["cannot read missing.scn"]);
    folder.run("replay newer").assert_refused(&["version 3"]);
    folder
        .run("replay cut")
        .assert_refused(&["cut", "whole JSON"]);
    folder.run("replay /dev/zero").assert_refused(&["at most"]);
}

#[test]
fn a_schedule_that_loom_takes_for_equivalent_is_run_all_the_same() {
    let scenario = "preemptions 1\nparallel\ncopy 2=1; write 7=p; write 8=p; write 9=p\ncopy 1=0\nwrite 0=a\nend\nexpect 2=-";
    let results = Folder::with(&[("my.scn", scenario)])
        .run("replay my.scn --engine loom --json")
        .results(1);
    assert_eq!(text(&results[0], "message").matches("preempted").count(), 1);
}

#[test]
fn a_fault_or_damage_that_never_happens_is_not_a_pass() {
    for step in [
        "fail sync drop after 50",
        "damage flip other:0",
        "damage flip 9",
        "kill fail name eio after 99",
    ] {
        let folder = Folder::with(&[("my.scn", &format!("write 0=a\n{step}\n"))]);
        let results = folder.run("replay my.scn --engine loom --json").results(3);
        assert_mentions(text(&results[0], "message"), &[step, "no execution"]);
    }
}

#[test]
fn more_states_than_the_judge_can_follow_are_not_blamed_on_the_stack() {
    let writes: String = (0..1000).map(|page| format!("write {page}=a\n")).collect();
    let folder = Folder::with(&[(
        "my.scn",
        &format!("config commit=delayed pages=4000 log-limit=9999999\n{writes}"),
    )]);
    let results = folder.run("replay my.scn --engine real --json").results(3);
    assert_mentions(text(&results[0], "message"), &["add a `sync`"]);
}

#[test]
fn a_failure_is_told_even_if_its_files_cannot_be_written() {
    let folder = Folder::with(&[("my.scn", UNSYNCED)]);
    let results = folder
        .run("replay my.scn --engine loom --json --out my.scn/out --junit my.scn/xml")
        .results(1);
    assert_mentions(
        text(&results[0], "message"),
        &["does not hold", "no replay file"],
    );
}
