use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;

use crate::command::assert_mentions;
use crate::{Folder, text};

#[test]
fn a_busy_group_is_skipped_under_loom_and_shuttle() {
    let results = Folder::with(&[])
        .run("check flush/busy-group --json")
        .results(0);
    let rows: Vec<_> = results
        .iter()
        .map(|r| (text(r, "engine"), text(r, "status")))
        .collect();
    assert_eq!(
        rows,
        [
            ("loom", "exhausted"),
            ("shuttle", "sampled"),
            ("crash", "sampled"),
            ("real", "sampled")
        ]
    );
    assert_eq!(results[0]["bounds"]["preemptions"], 3);
    for result in &results[..3] {
        assert!(
            result["covered"]
                .as_array()
                .unwrap()
                .contains(&"flush.skipped-busy-group".into())
        );
    }
}

#[test]
fn the_seed_decides_the_run_and_the_checkers_settings_do_not() {
    let folder = Folder::with(&[]);
    let run = |seed: u64, limit: &str| {
        let mut command = folder.command(&format!("check transaction/swap --json --seed {seed}"));
        let output = command
            .env("LOOM_MAX_PERMUTATIONS", limit)
            .env("LOOM_CHECKPOINT_INTERVAL", "1")
            .output()
            .unwrap();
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
        folder
            .run(&format!("check generated --list --json --seed {seed}"))
            .stdout
            .replace(&format!("/{seed}-"), "")
    };
    assert_eq!(listed(1), listed(1));
    assert_ne!(listed(1), listed(2));
}

#[test]
fn bad_usage_is_refused() {
    let folder = Folder::with(&[]);
    folder
        .run("check no-such-thing")
        .assert_refused(&["no-such-thing", "--list"]);
    folder.run("check --jobs 0").assert_refused(&["--jobs"]);
    for shard in ["0/2", "3/2", "1", "1/0"] {
        folder
            .run(&format!("check --shard {shard}"))
            .assert_refused(&["K/N"]);
    }
}

#[test]
fn what_the_time_cuts_off_is_inconclusive() {
    let results = Folder::with(&[])
        .run("check wal/ --deep --time 1 --json")
        .results(3);
    assert_eq!(results.last().unwrap()["status"], "inconclusive");
    assert_mentions(
        text(results.last().unwrap(), "message"),
        &["the time ran out"],
    );
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_leaves_a_partial_report_and_no_process() {
    let folder = Folder::with(&[]);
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
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -INT -{}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    let output = child.wait_with_output().unwrap();

    assert_eq!(output.status.code(), Some(3));
    assert!(
        BufReader::new(&output.stdout[..])
            .lines()
            .any(|line| line.unwrap().contains("interrupted"))
    );
    assert!(
        workers
            .split_whitespace()
            .all(|pid| !fs::exists(format!("/proc/{pid}")).unwrap())
    );
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 0);
}

#[test]
fn every_sabotage_is_caught_or_explained() {
    let folder = Folder::with(&[]);
    let results = folder.run("sabotage --json").results(0);
    let (caught, explained): (Vec<_>, Vec<_>) = results
        .iter()
        .partition(|result| result["status"] == "caught");
    let kinds: std::collections::BTreeSet<&str> =
        caught.iter().map(|result| text(result, "kind")).collect();
    assert!(
        caught.len() >= 15 && kinds.len() >= 4,
        "{} caught, of kinds {kinds:?}",
        caught.len()
    );
    // An explanation that no site needs would lie in wait for the next one.
    let explanations = include_str!("../../explained.toml")
        .matches("[[site]]")
        .count();
    assert_eq!(explained.len(), explanations);

    for result in caught {
        let again = folder
            .run(&format!("replay {} --json", text(result, "replay")))
            .results(1);
        assert_eq!(again[0]["violation"], result["violation"]);
        let report = text(result, "message");
        assert!(
            report.matches("preempted").count() <= 2 && report.lines().count() <= 40,
            "{report}"
        );
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let folder = Folder::with(&[]);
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
