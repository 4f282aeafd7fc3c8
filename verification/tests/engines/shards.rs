//! Splitting a run with `--shard`, and joining the reports with `merge`.

use serde_json::Value;

use crate::{Folder, texts};

fn listed(folder: &Folder, flags: &str) -> Vec<String> {
    let list: Value =
        serde_json::from_str(&folder.run(&format!("check --list --json{flags}")).stdout).unwrap();
    let checks = list["checks"].as_array().unwrap().iter();
    checks
        .map(|check| format!("{} {}", check["name"], check["engine"]))
        .collect()
}

#[test]
fn shards_share_the_checks_evenly_and_leave_none_out() {
    let folder = Folder::empty();
    let shards: Vec<_> = (1..=7)
        .map(|k| listed(&folder, &format!(" --shard {k}/7")))
        .collect();
    let sizes = shards.iter().map(Vec::len);
    assert!(sizes.clone().max().unwrap() - sizes.min().unwrap() <= 1);
    let (mut assigned, mut all) = (shards.concat(), listed(&folder, ""));
    assigned.sort();
    all.sort();
    assert_eq!(assigned, all);
}

#[test]
fn one_search_is_split_and_merge_refuses_what_does_not_add_up() {
    let folder = Folder::empty();
    let shard = |name: &str, flags: &str| {
        let ran = folder.run(&format!("check wal/log-first --json {flags}"));
        folder.write(name, &ran.stdout);
        ran.results(0)
    };
    let under = |results: &[Value], engine: &str, field: &str| {
        let result = results.iter().find(|result| result["engine"] == engine);
        result.unwrap()[field].as_u64().unwrap()
    };
    let (first, second) = (shard("1", "--shard 1/2"), shard("2", "--shard 2/2"));
    // Only these two engines' searches are split, so only they are needed whole.
    let whole = ["--engine shuttle", "--engine crash"].map(|flags| shard("whole", flags));
    let whole = whole.concat();
    for (engine, field) in [("shuttle", "executions"), ("crash", "crash_images")] {
        let [first, second, whole] =
            [&first, &second, &whole].map(|results| under(results, engine, field));
        assert!(
            first.max(second) < whole * 2 / 3 && first + second > whole * 4 / 5,
            "{first} and {second} of {whole}"
        );
    }

    let merged = folder.results("merge 2 1", 0);
    let engines = texts(&merged, "engine");
    assert_eq!(engines, ["crash", "loom", "real", "shuttle"]);
    let runs = |results: &[Value]| under(results, "shuttle", "executions");
    assert_eq!(runs(&merged), runs(&first) + runs(&second));
    let bounds = |results: &[Value]| {
        let crash = results.iter().find(|result| result["engine"] == "crash");
        crash.unwrap()["bounds"].as_object().unwrap().clone()
    };
    let (joined, parts) = (bounds(&merged), [bounds(&first), bounds(&second)]);
    for name in bounds(&whole).keys() {
        assert!(joined[name].is_u64(), "`merge` has no rule for {name}");
    }
    for name in ["untried_points", "untried_faults"] {
        let sum: u64 = parts.iter().flat_map(|part| part[name].as_u64()).sum();
        assert_eq!(joined[name], sum);
    }

    let report = folder.read("2");
    for (from, to, refusal) in [
        ("--seed 0", "--seed 1", "do not match"),
        ("2/2", "2/3", "do not match"),
        ("\"build\": \"", "\"build\": \"0", "different builds"),
        ("\"results\": 3", "\"results\": 4", "was written with 4"),
        ("\"version\": 1", "\"version\": 2", "version 2"),
    ] {
        folder.write("other", &report.replace(from, to));
        folder.assert_refused("merge 1 other", &[refusal]);
    }
    folder.assert_refused("merge 1", &["missing for shard 2/2"]);
    folder.assert_refused("merge 1 2 1", &["shard 1/2 is repeated"]);
    folder.assert_refused("merge 1 whole", &["whole is not the report of a shard"]);
    for (status, exit) in [("failed", 1), ("inconclusive", 3)] {
        folder.write("worse", &report.replacen("sampled", status, 1));
        assert_eq!(folder.run("merge 1 worse").status, Some(exit));
    }
}
