//! What WOW buys: the page writes that reach the simulated disk, and how far its head moves,
//! against a write cache of the same size that flushes in arrival order. These are counts, and
//! the same on every machine.

use std::collections::VecDeque;

use anyhow::Result;
use pageproof_verify::benchmarks::{WRITE_CACHE_PAGES, pages_written};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64;

const FILE_PAGES: u64 = 3000;
const CHANGES: usize = 10_000;
const RUN_PAGES: u64 = 8;

fn main() -> Result<()> {
    let mut json = Vec::new();
    println!(
        "{:8} {:>24} {:>24} {:>24}",
        "", "writes", "seeks", "pages sought over"
    );
    for (name, changes) in workloads()? {
        let [wow, fifo] =
            [pages_written(&changes)?, in_arrival_order(&changes)].map(|pages| costs(&pages));
        print!("{name:8}");
        for (index, cost) in ["writes", "seeks", "distance"].into_iter().enumerate() {
            print!(" {:>24}", format!("{} against {}", wow[index], fifo[index]));
            let ratio = fifo[index] as f64 / wow[index] as f64;
            json.push(format!(
                r#"{{"case": "flush-{name}-{cost}", "threads": 1, "peer": "arrival-order", "ratio": {ratio:.2}}}"#
            ));
        }
        println!();
    }
    json.iter().for_each(|line| println!("{line}"));
    Ok(())
}

/// The pages that are changed, one for each commit.
fn workloads() -> Result<[(&'static str, Vec<u64>); 3]> {
    let mut random = Pcg64::seed_from_u64(0);
    let uniform: Vec<u64> = (0..CHANGES)
        .map(|_| random.random_range(0..FILE_PAGES))
        .collect();

    let mut by_rank: Vec<u64> = (0..FILE_PAGES).collect();
    by_rank.shuffle(&mut random);
    let ranks = random.sample_iter(Zipf::new(FILE_PAGES as f64, 0.99)?);
    let zipf = ranks
        .map(|rank| by_rank[rank as usize - 1])
        .take(CHANGES)
        .collect();

    // Four writers take turns, each going through a run of neighbours.
    let run = |starts: &[u64]| {
        let step = |step| starts.iter().map(move |start| (start + step) % FILE_PAGES);
        (0..RUN_PAGES).flat_map(step).collect::<Vec<_>>()
    };
    let runs = uniform.chunks(4).flat_map(run).take(CHANGES).collect();
    Ok([("uniform", uniform), ("zipf", zipf), ("runs", runs)])
}

/// A page that is dirty already keeps its place, and none is written until the cache is full.
fn in_arrival_order(changes: &[u64]) -> Vec<u64> {
    let (mut dirty, mut written) = (VecDeque::new(), Vec::new());
    for &page in changes {
        if !dirty.contains(&page) {
            if dirty.len() as u64 == WRITE_CACHE_PAGES {
                written.extend(dirty.pop_front());
            }
            dirty.push_back(page);
        }
    }
    written.extend(dirty);
    written
}

/// The writes, those that do not follow on from the one before, and the pages between them.
fn costs(written: &[u64]) -> [u64; 3] {
    let seeks = written.windows(2).map(|pair| pair[1].abs_diff(pair[0] + 1));
    let count = seeks.clone().filter(|&distance| distance > 0).count();
    [written.len() as u64, count as u64, seeks.sum()]
}
