//! What the benchmarks share. `docs/speed.md` gives their method and their figures.

use std::process::Command;
use std::sync::Barrier;
use std::time::Instant;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64Mcg;
use tempfile::TempDir;

const CHILD_VARIABLE: &str = "PAGEPROOF_BENCH_CHILD";

/// The same numbers in every run.
pub fn random(seed: u64) -> Pcg64Mcg {
    Pcg64Mcg::seed_from_u64(seed)
}

/// The numbers below `count`, in no order.
pub fn shuffled(count: u64, seed: u64) -> Vec<u64> {
    let mut numbers: Vec<u64> = (0..count).collect();
    numbers.shuffle(&mut random(seed));
    numbers
}

/// Requests for keys below `keys`, by Zipf's law at 0.99. Every seed has the same hot keys.
pub fn zipf(keys: u64, requests: usize, seed: u64) -> Vec<u64> {
    let by_rank = shuffled(keys, 0);
    let ranks = random(seed).sample_iter(Zipf::new(keys as f64, 0.99).expect("there are keys"));
    ranks
        .take(requests)
        .map(|rank| by_rank[rank as usize - 1])
        .collect()
}

/// A folder in `TMPDIR`, whose disk decides what a sync costs.
pub fn scratch() -> Result<TempDir> {
    tempfile::tempdir().context("cannot make a scratch folder")
}

/// Runs `work` on so many threads at once, and returns the operations a second that they report.
pub fn rate(threads: usize, work: impl Fn(usize) -> Result<usize> + Sync) -> Result<f64> {
    let ready = Barrier::new(threads);
    let timed = |thread| {
        ready.wait();
        let start = Instant::now();
        work(thread).map(|operations| (operations, start, Instant::now()))
    };
    let runs: Result<Vec<_>> = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|thread| scope.spawn(move || timed(thread)))
            .collect();
        workers
            .into_iter()
            .map(|worker| worker.join().expect("no benchmark panics"))
            .collect()
    });
    let all = runs?
        .into_iter()
        .reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2)));
    let (operations, start, end) = all.context("there are no threads")?;
    Ok(operations as f64 / (end - start).as_secs_f64())
}

/// Of an odd count of figures.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    let mut figures: Vec<f64> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// Whether the command line names this case, or none.
pub fn is_wanted(case: &str) -> bool {
    let names: Vec<String> = env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    names.is_empty() || names.iter().any(|name| case.contains(name))
}

/// Runs this program again to do `task`, so that its memory is that of nothing else. Returns the
/// figures that it prints.
pub fn in_child(task: &str) -> Result<Vec<f64>> {
    let output = Command::new(env::current_exe()?)
        .env(CHILD_VARIABLE, task)
        .output()?;
    ensure!(
        output.status.success(),
        "{task}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let figures = str::from_utf8(&output.stdout)?.split_whitespace();
    figures.map(|figure| Ok(figure.parse()?)).collect()
}

/// The task, if this process was started by [`in_child`].
pub fn child_task() -> Option<String> {
    env::var(CHILD_VARIABLE).ok()
}

/// The most bytes that this process has had resident. Needs Linux.
pub fn peak_memory() -> Result<f64> {
    let status = fs::read_to_string("/proc/self/status").context("memory is measured on Linux")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = line
        .and_then(|line| line.split_whitespace().next())
        .context("there is no VmHWM")?;
    Ok(kibibytes.parse::<f64>()? * 1024.0)
}
