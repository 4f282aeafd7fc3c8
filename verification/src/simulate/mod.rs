//! `pageproof simulate`: replays a [`trace`] or a synthetic [`workload`] through many policies and
//! capacities at once, and counts the misses of each.
//!
//! The requests are read once. One thread gathers them into batches while the others run each
//! batch through every cache, so only Belady's optimum ever holds more than a few batches.

mod belady;
mod capacity;
mod plot;
mod policy;
mod results;
pub mod trace;
mod workload;

use std::sync::mpsc::{self, Receiver};
use std::{mem, panic, thread};

use pageproof::policy::{self as online, Access};
use rayon::prelude::*;

pub use capacity::{Capacity, parse_bytes};
pub use plot::miss_ratio_curves;
pub use policy::Policy;
pub use results::Results;
pub use workload::{Pattern, SyntheticWorkload};

use belady::Lookahead;
use results::{Measurement, Traffic};
use trace::Request;

/// A simulated cache runs a whole batch at a time. A long batch repays the cost of bringing that
/// cache's tables into the CPU cache.
const BATCH_REQUESTS: usize = 1 << 16;
const PREFETCHED_REQUESTS: usize = 64;

/// Runs each policy at each capacity, from cold, on the requests that `read` pushes to the feed.
/// If `read` fails there are no results.
pub fn simulate(
    policies: &[Policy],
    capacities: &[Capacity],
    has_sizes: bool,
    read: impl FnOnce(&mut Feed) -> anyhow::Result<()>,
) -> anyhow::Result<Results> {
    let mut simulations = Vec::new();
    for policy in policies {
        for &capacity in capacities {
            simulations.push(Simulation::new(policy.clone(), capacity));
        }
    }
    let mut lookahead = policies.contains(&Policy::Belady).then(Lookahead::default);

    let (sender, batches) = mpsc::sync_channel(1);
    let total = thread::scope(|scope| {
        let replaying = scope.spawn(|| replay(batches, &mut simulations, lookahead.as_mut()));
        let mut feed = Feed {
            batch: Vec::new(),
            sender,
        };
        read(&mut feed)?;
        feed.send();
        drop(feed);
        let total = replaying.join();
        anyhow::Ok(total.unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })?;

    let finish = |simulation: Simulation| Measurement {
        missed: match (&simulation.policy, &lookahead) {
            (Policy::Belady, Some(lookahead)) => lookahead.misses(simulation.capacity),
            _ => simulation.missed,
        },
        policy: simulation.policy,
        capacity: simulation.capacity,
    };
    Ok(Results {
        measurements: simulations.into_par_iter().map(finish).collect(),
        total,
        has_sizes,
    })
}

/// Takes the requests to be simulated.
pub struct Feed {
    batch: Vec<Request>,
    sender: mpsc::SyncSender<Vec<Request>>,
}

impl Feed {
    pub fn push(&mut self, request: Request) {
        self.batch.push(request);
        if self.batch.len() == BATCH_REQUESTS {
            self.send();
        }
    }

    fn send(&mut self) {
        let batch = mem::replace(&mut self.batch, Vec::with_capacity(BATCH_REQUESTS));
        // The receiver is gone only if it has panicked, which joining it reports.
        let _ = self.sender.send(batch);
    }
}

fn replay(
    batches: Receiver<Vec<Request>>,
    simulations: &mut [Simulation],
    mut lookahead: Option<&mut Lookahead>,
) -> Traffic {
    let mut total = Traffic::default();
    for batch in batches {
        batch.iter().for_each(|request| total.add(request.size));
        rayon::join(
            || simulations.par_iter_mut().for_each(|s| s.replay(&batch)),
            || lookahead.iter_mut().for_each(|ahead| ahead.extend(&batch)),
        );
    }
    total
}

/// One policy at one capacity.
struct Simulation {
    policy: Policy,
    capacity: Capacity,
    /// Belady has none: it cannot start before the trace has ended.
    cache: Option<Box<dyn online::Policy<u64>>>,
    missed: Traffic,
}

impl Simulation {
    fn new(policy: Policy, capacity: Capacity) -> Self {
        Self {
            cache: match &policy {
                Policy::Online(kind) => Some(kind.build(capacity.amount)),
                Policy::Belady => None,
            },
            policy,
            capacity,
            missed: Traffic::default(),
        }
    }

    fn replay(&mut self, batch: &[Request]) {
        let Some(cache) = &mut self.cache else {
            return;
        };
        // Count in a local to avoid false sharing: `self.missed` may share a cache line with the
        // next simulation, which another thread runs.
        let (mut missed, capacity) = (self.missed, self.capacity);
        let (mut keys, mut evicted) = (Vec::new(), Vec::new());
        for requests in batch.chunks(PREFETCHED_REQUESTS) {
            keys.extend(requests.iter().map(|request| request.key));
            cache.prefetch(&keys);
            for &Request { key, size } in requests {
                let request = online::Request::new(key).with_size(capacity.weight_of(size));
                if cache.access(request, &mut evicted) != Access::Hit {
                    missed.add(size);
                }
            }
            keys.clear();
            evicted.clear();
        }
        self.missed = missed;
    }
}
