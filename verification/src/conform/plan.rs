//! What is being checked: the `init`s to send, and the models that the peer may match.

use pageproof::policy::Kind;

use super::oracle::Oracle;
use super::protocol::parts::Init;

/// Enough that the queues' shares are rounded in every way. The tiniest come last: shares are 0
/// there, and a fault in that corner would hide one in the policy itself.
const CAPACITIES: [u64; 12] = [4, 5, 6, 7, 8, 10, 13, 20, 35, 3, 2, 1];

/// Simplest first: where two cannot be told apart, the first is named.
const CANDIDATES: [&str; 17] = [
    "lru",
    "fifo",
    "clock",
    "sieve",
    "2q",
    "arc",
    "s3fifo",
    "priority-lru",
    "priority-clock",
    "clfus",
    "slru",
    "slru:1:1",
    "slru:1:2",
    "slru:1:3",
    "slru:1:4",
    "slru:1:1:1",
    "slru:1:2:3",
];

pub struct TestPlan {
    pub name: String,
    pub inits: Vec<Init>,
    pub oracles: Vec<Oracle>,
}

impl TestPlan {
    /// With no policy, finds out which the cache has. With no capacities, tries several.
    pub fn cache(policy: Option<&Kind>, capacities: &[u64]) -> Self {
        let policy = policy.map(Kind::to_string);
        let name = policy.as_deref().unwrap_or("auto");
        let candidates = if policy.is_some() {
            &[name][..]
        } else {
            &CANDIDATES
        };
        let capacities = if capacities.is_empty() {
            &CAPACITIES
        } else {
            capacities
        };
        Self {
            name: format!("cache/{name}"),
            inits: capacities.iter().map(|&c| Init::cache(name, c)).collect(),
            oracles: candidates
                .iter()
                .map(|&p| Oracle {
                    policy: Some(p.to_owned()),
                })
                .collect(),
        }
    }

    pub fn flusher(group_pages: &[u64]) -> Self {
        Self {
            name: "flusher".to_owned(),
            inits: group_pages.iter().copied().map(Init::flusher).collect(),
            oracles: vec![Oracle { policy: None }],
        }
    }

    pub fn event_index() -> Self {
        Self {
            name: "event-index".to_owned(),
            inits: vec![Init::event_index()],
            oracles: vec![Oracle { policy: None }],
        }
    }
}
