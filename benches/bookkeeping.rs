//! What a full object cache takes beyond its keys and values. It fails if that is more than an
//! object is charged. Words after `--` choose policies.

use std::alloc::System;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use cap::Cap;
use pageproof::objects::{Backend, Flags, Lookup, ObjectOptions, ObjectPolicy, Stamp};
use pageproof::policy::Proportions;
use pageproof_benches::{child_task, in_child, is_wanted, peak_memory};

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

const CHARGED: u64 = 200;
const KEY_BYTES: u64 = 20;
/// One past a multiple of 8, which takes the most padding.
const VALUE: [u8; 97] = [0; 97];
const OWN_BYTES: u64 = KEY_BYTES + VALUE.len() as u64;

#[derive(Clone, Copy)]
struct Run {
    /// As many as fit.
    objects: u64,
    /// How many times as many come.
    turnovers: u64,
    shards: u64,
}

fn main() -> Result<()> {
    if let Some(task) = child_task() {
        let (policy, number) = task.split_once(' ').context("a policy and a run")?;
        return child(policy, runs()[number.parse::<usize>()?]);
    }
    let mut max = 0.0_f64;
    println!("policy  objects  turnovers  shards  asked  resident");
    for policy in ["slru", "clfus"].into_iter().filter(|name| is_wanted(name)) {
        for (number, run) in runs().into_iter().enumerate() {
            let [asked, resident] = in_child(&format!("{policy} {number}"))?[..] else {
                bail!("{policy} gave no figures");
            };
            print!("{policy:<6} {:>8} {:>10}", run.objects, run.turnovers);
            println!(" {:>7} {asked:>6.1} {resident:>9.0}", run.shards);
            max = max.max(asked);
        }
    }
    ensure!(
        max <= CHARGED as f64,
        "an object takes up to {max:.1} bytes, and is charged {CHARGED}"
    );
    Ok(())
}

fn runs() -> Vec<Run> {
    let run = |objects, turnovers, shards| Run {
        objects,
        turnovers,
        shards,
    };
    // Tables grow by doubling, so small steps through one doubling find them at their emptiest.
    // With one shard, no other evens that out.
    let doubling = (0..24).map(|step| (100_000.0 * (f64::from(step) / 24.0).exp2()) as u64);
    let mut runs = Vec::from_iter(doubling.map(|objects| run(objects, 4, 1)));
    runs.extend([10_000, 100_000, 1_000_000].map(|objects| run(objects, 4, 16)));
    // What builds up in a table that is half full shows only in a long run.
    runs.push(run(17_000, 400, 16));
    runs
}

/// Prints two peaks for each object: of what was asked of the allocator, and of resident memory.
fn child(policy: &str, run: Run) -> Result<()> {
    let policy = match policy {
        "clfus" => ObjectPolicy::Clfus,
        _ => ObjectPolicy::Slru(Proportions::default()),
    };
    let before = [ALLOCATOR.allocated() as f64, peak_memory()?];
    let options = ObjectOptions::new().bytes(run.objects * (CHARGED + OWN_BYTES));
    let cache = options
        .shards(run.shards)
        .policy(policy)
        .open(Arc::new(Nowhere))?;
    // Four times each, so that they climb to the hottest page of SLRU and pass through the history
    // of CLFUS. Then a scan, which fills that history.
    let keys = run.turnovers * run.objects;
    let repeated = (0..keys).flat_map(|number| [number; 4]);
    for number in repeated.chain(keys..keys + run.objects) {
        let key = format!("object/{number:013}");
        cache.write(key.as_bytes(), VALUE, Flags::CACHE)?;
    }
    let objects = cache.stats().objects;
    ensure!(objects > run.objects * 99 / 100, "the cache is not full");
    let peaks = [ALLOCATOR.max_allocated() as f64, peak_memory()?];
    for (peak, before) in peaks.into_iter().zip(before) {
        println!("{}", (peak - before) / objects as f64 - OWN_BYTES as f64);
    }
    Ok(())
}

/// A backend that takes no memory.
struct Nowhere;

impl Backend for Nowhere {
    fn read(&self, _: &[u8]) -> pageproof::Result<Option<(Vec<u8>, Stamp)>> {
        Ok(None)
    }

    fn write(&self, _: &[u8], _: u64, _: &[u8], _: Stamp) -> pageproof::Result<()> {
        Ok(())
    }

    fn remove(&self, _: &[u8]) -> pageproof::Result<()> {
        Ok(())
    }

    fn lookup(&self, _: &[u8]) -> pageproof::Result<Option<Lookup>> {
        Ok(None)
    }
}
