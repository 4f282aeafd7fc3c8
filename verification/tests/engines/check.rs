//! What `check` and `sabotage` run, and how they stop.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;

use crate::command::assert_mentions;
use crate::{Folder, assert_says, text, texts};

#[test]
fn a_busy_group_is_skipped_under_loom_and_shuttle() {
    let results = Folder::empty().results("check flush/busy-group", 0);
    let (engines, statuses) = (texts(&results, "engine"), texts(&results, "status"));
    assert_eq!(engines, ["loom", "shuttle", "crash", "real"]);
    assert_eq!(statuses, ["exhausted", "sampled", "sampled", "sampled"]);
    assert_eq!(results[0]["bounds"]["preemptions"], 3);
    for result in &results[..3] {
        let covered = result["covered"].as_array().unwrap();
        assert!(covered.contains(&"flush.skipped-busy-group".into()));
    }
}

#[test]
fn the_seed_decides_the_run_and_the_settings_of_loom_do_not() {
    let folder = Folder::empty();
    let run = |seed: u64, limit: &str| {
        let mut command = folder.command(&format!("check transaction/swap --json --seed {seed}"));
        command.env("LOOM_MAX_PERMUTATIONS", limit);
        command.env("LOOM_CHECKPOINT_INTERVAL", "1");
        let output = command.output().unwrap();
        let mut report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let results = report["results"].as_array_mut().unwrap();
        results.retain(|result| result["engine"] != "real");
        results
            .iter_mut()
            .for_each(|result| result["seconds"] = Value::Null);
        report
    };
    assert_eq!(run(1, "2"), run(1, "1000000"));
    let listed = |seed: u64| {
        let ran = folder.run(&format!("check generated --list --json --seed {seed}"));
        ran.stdout.replace(&format!("/{seed}-"), "")
    };
    assert_eq!(listed(1), listed(1));
    assert_ne!(listed(1), listed(2));
}

#[test]
fn bad_usage_is_refused() {
    let folder = Folder::empty();
    folder.assert_refused("check no-such-thing", &["no-such-thing", "--list"]);
    folder.assert_refused("check --jobs 0", &["--jobs"]);
    for shard in ["0/2", "3/2", "1", "1/0"] {
        folder.assert_refused(&format!("check --shard {shard}"), &["K/N"]);
    }
}

#[test]
fn what_the_time_cuts_off_is_inconclusive() {
    let results = Folder::empty().results("check wal/ --deep --time 1", 3);
    assert_eq!(results.last().unwrap()["status"], "inconclusive");
    assert_says(results.last().unwrap(), &["the time ran out"]);
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_leaves_a_partial_report_and_no_process() {
    let folder = Folder::empty();
    let mut command = folder.command("check --deep --json");
    let child = command
        .env("TMPDIR", folder.0.path())
        .process_group(0)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let children = || {
        let threads = fs::read_dir(format!("/proc/{}/task", child.id())).unwrap();
        threads
            .flat_map(|thread| fs::read_to_string(thread.unwrap().path().join("children")))
            .collect::<String>()
    };
    let workers = loop {
        match children() {
            none if none.is_empty() => thread::sleep(Duration::from_millis(10)),
            workers => break workers,
        }
    };
    let kill = format!("kill -INT -{}", child.id());
    let killed = Command::new("sh").args(["-c", &kill]).status();
    assert!(killed.unwrap().success());
    let output = child.wait_with_output().unwrap();

    assert_eq!(output.status.code(), Some(3));
    assert_mentions(&String::from_utf8_lossy(&output.stdout), &["interrupted"]);
    for pid in workers.split_whitespace() {
        assert!(!fs::exists(format!("/proc/{pid}")).unwrap());
    }
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 0);
}

#[test]
fn every_sabotage_is_caught_or_explained() {
    let folder = Folder::empty();
    let results = folder.results("sabotage", 0);
    let is_caught = |result: &Value| result["status"] == "caught";
    let (caught, explained): (Vec<_>, Vec<_>) = results.into_iter().partition(is_caught);
    let (count, kinds) = (caught.len(), BTreeSet::from_iter(texts(&caught, "kind")));
    assert!(count >= 15 && kinds.len() >= 4, "{count} of {kinds:?}");
    // An explanation that no site needs any more could later excuse a new site by accident.
    let explanations = include_str!("../../explained.toml").matches("[[site]]");
    assert_eq!(explained.len(), explanations.count());

    for result in &caught {
        assert_eq!(folder.fail_again(result)["violation"], result["violation"]);
        let report = text(result, "message");
        assert!(
            report.matches("preempted").count() <= 2 && report.lines().count() <= 40,
            "{report}"
        );
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let folder = Folder::empty();
    let completions = folder.run("completions bash").stdout;
    let mut commands = vec![String::new()];
    while let Some(command) = commands.pop() {
        let help = folder.run(format!("{command} --help").trim()).stdout;
        let Some((_, listed)) = help.split_once("Commands:\n") else {
            assert_mentions(&help, &["Example"]);
            assert_mentions(&completions, &[command.rsplit(' ').next().unwrap()]);
            continue;
        };
        let rows = listed
            .lines()
            .take_while(|row| !row.is_empty())
            .filter(|row| !row.starts_with("   "));
        let names = rows
            .flat_map(|row| row.split_whitespace().next())
            .filter(|&name| name != "help");
        commands.extend(names.map(|name| format!("{command} {name}")));
    }
}
