//! How fast crash images are checked: on the simulated disk, from real files, and on two cores.
//!
//! The three take turns in each round, and each figure is a median over the rounds. The files are
//! in `TMPDIR`, so what a sync costs there decides their rate.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use pageproof_verify::benchmarks::CrashImages;

/// As in the `pageproof` command.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SCENARIO: &str = "write 0=a 1=b; flush; write 0=c; checkpoint; write 1=d";
const ROUNDS: usize = 7;
const MIN_TURN: Duration = Duration::from_millis(500);

/// In images a second.
struct Round {
    one_core: f64,
    two_cores: f64,
    real_files: f64,
}

fn main() -> Result<()> {
    let images = CrashImages::of(SCENARIO)?;
    let count = images.recover_simulated()?;
    ensure!(images.recover_from_files()? == count, "the images differ");
    println!("{count} images of `{SCENARIO}`");

    let round = |_| {
        Ok(Round {
            one_core: simulated_rate(1)?,
            two_cores: simulated_rate(2)?,
            real_files: rate(|| images.recover_from_files())?,
        })
    };
    let rounds = (0..ROUNDS).map(round).collect::<Result<Vec<_>>>()?;
    let median = |figure: fn(&Round) -> f64| {
        let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures[ROUNDS / 2]
    };
    let over_files = median(|round| round.one_core / round.real_files);
    let over_one_core = median(|round| round.two_cores / round.one_core);

    println!("{:8.0} images a second on one core", median(|r| r.one_core));
    println!("{:8.0} on two cores", median(|r| r.two_cores));
    println!("{:8.0} from real files", median(|r| r.real_files));
    println!("{over_files:8.2} times the rate from real files");
    println!("{over_one_core:8.2} times as many on two cores as on one");
    print_case(1, "real-files", over_files);
    print_case(2, "one-core", over_one_core);
    Ok(())
}

/// Like the workers of a check, the threads share no images.
fn simulated_rate(threads: usize) -> Result<f64> {
    let ready = Barrier::new(threads);
    let work = || {
        let images = CrashImages::of(SCENARIO);
        ready.wait();
        images.and_then(|images| rate(|| images.recover_simulated()))
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        (workers.into_iter())
            .map(|worker| worker.join().expect("no recovery panics"))
            .sum()
    })
}

fn rate(recover_all: impl Fn() -> Result<u64>) -> Result<f64> {
    let (started, mut images) = (Instant::now(), 0);
    while started.elapsed() < MIN_TURN {
        images += recover_all()?;
    }
    Ok(images as f64 / started.elapsed().as_secs_f64())
}

fn print_case(threads: usize, peer: &str, ratio: f64) {
    println!(
        r#"{{"case": "crash-images", "threads": {threads}, "peer": "{peer}", "ratio": {ratio:.2}}}"#
    );
}
