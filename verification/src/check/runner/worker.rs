//! The worker process, which runs one job. loom can abort its process, and the code under check can
//! loop for ever. In a process of its own, neither can take the rest of the report with it.
//!
//! The worker reads the job from the first line of its stdin and writes the result to its stdout.
//! It exits when its stdin is closed, and so never outlives the process that started it.

use std::io::{self, Write};
use std::time::Duration;
use std::{process, thread};

use pageproof_engine::report::Exit;
use pageproof_engine::search::{SearchResult, heartbeats};
use rustix::time::{ClockId, clock_gettime};

use super::Job;

pub const WORKER_COMMAND: &str = "worker";

/// Counted in processor time, so that a busy machine cannot make an execution seem endless.
const ENDLESS_SECONDS: i64 = 15;

pub fn work() -> anyhow::Result<Exit> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    let job: Job = serde_json::from_str(&line)?;
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(Exit::Inconclusive as i32);
    });
    let watched = job.clone();
    thread::spawn(move || watch(&watched));
    finish(&job.run()?)
}

/// The watchdog: fails the job if the engine stops sending heartbeats.
fn watch(job: &Job) -> ! {
    let spent = || clock_gettime(ClockId::ProcessCPUTime).tv_sec;
    let (mut beats, mut since) = (heartbeats(), spent());
    while spent() - since <= ENDLESS_SECONDS {
        thread::sleep(Duration::from_secs(1));
        if heartbeats() > beats {
            (beats, since) = (heartbeats(), spent());
        }
    }
    let problem = format!("one execution has run for {ENDLESS_SECONDS} seconds and does not end");
    finish(&job.failed_without_schedule(job.spec.result(), "progress", &problem))
}

fn finish(result: &SearchResult) -> ! {
    let mut stdout = io::stdout().lock();
    let _ = stdout.write_all(&serde_json::to_vec(result).unwrap_or_default());
    let _ = stdout.flush();
    process::exit(Exit::Held as i32)
}
