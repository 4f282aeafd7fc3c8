//! What a full object cache takes beyond its keys and values. It fails if that is more than an
//! object is charged. Words after `--` choose policies.

use std::alloc::System;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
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

fn main() -> Result<()> {
    if let Some(task) = child_task() {
        let [policy, count, turnovers] = task.split(' ').collect::<Vec<_>>()[..] else {
            bail!("`{task}` is no task");
        };
        return child(policy, count.parse()?, turnovers.parse()?);
    }
    let mut most = 0.0_f64;
    for policy in ["slru", "clfus"].into_iter().filter(|name| is_wanted(name)) {
        for (count, turnovers) in runs() {
            let [asked, resident] = in_child(&format!("{policy} {count} {turnovers}"))?[..] else {
                bail!("{policy} gave no figures");
            };
            println!(
                "{policy:<5} {count:>7} objects {turnovers:>3} times: {asked:.1} bytes each, {resident:.0} resident"
            );
            most = most.max(asked);
        }
    }
    ensure!(
        most <= CHARGED as f64,
        "an object takes up to {most:.1} bytes, and is charged {CHARGED}"
    );
    Ok(())
}

/// How many objects fit, and how many times as many come.
fn runs() -> impl Iterator<Item = (u64, u64)> {
    // Tables grow by doubling, so small steps through one doubling find them at their emptiest.
    let doubling = (0..24).map(|step| (100_000.0 * (f64::from(step) / 24.0).exp2()) as u64);
    let counts = [10_000].into_iter().chain(doubling).chain([1_000_000]);
    // What builds up in a table that is half full shows only in a long run.
    counts.map(|count| (count, 4)).chain([(17_000, 400)])
}

/// Prints the most that was asked of the allocator, and the resident peak, for each object.
fn child(policy: &str, count: u64, turnovers: u64) -> Result<()> {
    let policy = match policy {
        "clfus" => ObjectPolicy::Clfus,
        _ => ObjectPolicy::Slru(Proportions::default()),
    };
    let (asked_before, resident_before) = (ALLOCATOR.allocated(), peak_memory()?);
    let options = ObjectOptions::new().bytes(count * (CHARGED + OWN_BYTES));
    let cache = options.policy(policy).open(Arc::new(Nowhere))?;
    let mut asked = 0;
    // Four times each, so that they climb to the hottest page of SLRU and pass through the history
    // of CLFUS. Then a scan, which fills that history.
    let keys = turnovers * count;
    let repeated = (0..keys).flat_map(|number| [number; 4]);
    for number in repeated.chain(keys..keys + count) {
        let key = format!("object/{number:013}");
        cache.write(key.as_bytes(), VALUE, Flags::CACHE)?;
        asked = asked.max(ALLOCATOR.allocated() - asked_before);
    }
    let objects = cache.stats().objects;
    ensure!(objects > count * 99 / 100, "the cache is not full");
    for bytes in [asked as f64, peak_memory()? - resident_before] {
        println!("{}", bytes / objects as f64 - OWN_BYTES as f64);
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
