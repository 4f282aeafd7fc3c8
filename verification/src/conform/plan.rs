//! What is being checked: the `init`s to send, and the models that the peer may match.

use pageproof::policy::Kind;

use super::oracle::Oracle;
use super::protocol::parts::Init;

/// Policies give each queue a share of the capacity, and these make the shares round in every way.
/// The tiniest come last: shares round to 0 there, and a bug in that corner would be reported in
/// place of a more important one in the policy itself.
const CAPACITIES: [u64; 12] = [4, 5, 6, 7, 8, 10, 13, 20, 35, 3, 2, 1];

/// What `--policy auto` tries, simplest first. If several match the peer, the first is reported.
const CANDIDATES: &str = "lru fifo clock sieve 2q arc s3fifo priority-lru priority-clock clfus \
    slru slru:1:1 slru:1:2 slru:1:3 slru:1:4 slru:1:1:1 slru:1:2:3";

pub struct TestPlan {
    pub name: String,
    pub inits: Vec<Init>,
    pub oracles: Vec<Oracle>,
}

impl TestPlan {
    /// With no policy, finds out which the cache has. With no capacities, tries several.
    pub fn cache(policy: Option<&Kind>, mut capacities: &[u64]) -> Self {
        let policy = policy.map(Kind::to_string);
        let name = policy.as_deref().unwrap_or("auto");
        let candidates = policy.as_deref().unwrap_or(CANDIDATES).split(' ');
        if capacities.is_empty() {
            capacities = &CAPACITIES;
        }
        Self {
            name: format!("cache/{name}"),
            inits: capacities.iter().map(|&c| Init::cache(name, c)).collect(),
            oracles: candidates.map(Oracle::for_policy).collect(),
        }
    }

    pub fn flusher(group_pages: &[u64]) -> Self {
        Self {
            name: "flusher".to_owned(),
            inits: group_pages.iter().copied().map(Init::flusher).collect(),
            oracles: vec![Oracle::default()],
        }
    }

    pub fn event_index() -> Self {
        Self {
            name: "event-index".to_owned(),
            inits: vec![Init::event_index()],
            oracles: vec![Oracle::default()],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_tries_every_policy() {
        let tried: Vec<Kind> = CANDIDATES
            .split(' ')
            .map(|name| name.parse().unwrap())
            .collect();
        for kind in Kind::all() {
            assert!(tried.contains(&kind), "add {kind} to CANDIDATES");
        }
    }
}
