//! Exact miss counts on public traces, most of them from libCacheSim.
//!
//! The traces are not ours to ship. `PAGEPROOF_TRACES` names their folder, which holds
//! `expected.csv`: `trace,policy,capacity,requests,misses,source`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::command::{repository, run, say_not_run};

/// Other files that hold the same requests as a listed one.
const COPIES: [(&str, &str); 2] = [
    ("cloudPhysicsIO.txt", "cloudPhysicsIO.csv"),
    ("cloudPhysicsIO.txt", "cloudPhysicsIO.oracleGeneral.bin"),
];

#[test]
fn every_expected_count_is_met_exactly() {
    let named = env::var_os("PAGEPROOF_TRACES").map(PathBuf::from);
    let usual = Some(repository().join("../shared/traces")).filter(|folder| folder.is_dir());
    let Some(folder) = named.or(usual) else {
        return say_not_run("the counts on public traces; set PAGEPROOF_TRACES to their folder");
    };
    let expected = fs::read_to_string(folder.join("expected.csv")).unwrap();
    let mut traces: BTreeMap<&str, Vec<Vec<&str>>> = BTreeMap::new();
    for line in expected.lines().skip(1) {
        let cells: Vec<&str> = line.split(',').collect();
        let rows = traces.entry(cells[0]).or_default();
        rows.push(cells[1..5].to_vec());
    }
    for (trace, rows) in &traces {
        assert_counts(&folder, trace, rows);
    }
    for (listed, copy) in COPIES {
        assert_counts(&folder, copy, &traces[listed]);
    }
}

/// Each row is a policy, a capacity, the requests and the misses.
fn assert_counts(folder: &Path, trace: &str, rows: &[Vec<&str>]) {
    let list = |column: usize| {
        let values: BTreeSet<&str> = rows.iter().map(|row| row[column]).collect();
        Vec::from_iter(values).join(",")
    };
    let flags = format!("--json --policy {} --capacity {}", list(0), list(1));
    let args = ["simulate", trace].into_iter().chain(flags.split(' '));
    let results = run(folder, args, b"").results(0);
    for row in rows {
        let capacity: u64 = row[1].parse().unwrap();
        let result = (results.iter())
            .find(|result| result["policy"] == row[0] && result["capacity"] == capacity)
            .unwrap();
        let counts = ["requests", "misses"].map(|field| result[field].to_string());
        assert_eq!(counts, row[2..], "{trace}, {} at {capacity}", row[0]);
    }
}
