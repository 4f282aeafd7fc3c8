//! Choosing a policy by name.

use std::fmt;
use std::hash::Hash;
use std::str::FromStr;

use super::arc::AdaptiveReplacement;
use super::clfus::Clfus;
use super::clock::Clock;
use super::fifo::Fifo;
use super::lru::Lru;
use super::priority_clock::PriorityClock;
use super::priority_lru::PriorityLru;
use super::rules::build;
use super::s3fifo::S3Fifo;
use super::sieve::Sieve;
use super::slru::Slru;
use super::two_q::TwoQ;
use super::{Policy, Proportions, Replacer};

/// Any of the policies. It prints as its name, and parses from it in either case.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// `2q`: a trial queue, a hot LRU and ghosts.
    TwoQ,
    /// `slru` or `slru:1:2:3`: LRU pages from cold to hot.
    Slru(Proportions),
    /// `priority-lru`: LRU with one more trip down the list for each level of priority.
    PriorityLru,
    /// `priority-clock`: CLOCK with counters that a priority keeps up.
    PriorityClock,
    /// `clfus`: admits and keeps the keys with the most hits for their size.
    Clfus,
    /// `lru`: least recently used.
    Lru,
    /// `fifo`: first in, first out.
    Fifo,
    /// `clock`: one reference bit.
    Clock,
    /// `sieve`: like CLOCK, but a key that is spared keeps its place in the queue.
    Sieve,
    /// `s3fifo`: small, main and ghost queues.
    S3Fifo,
    /// `arc`: the adaptive replacement cache.
    Arc,
}

impl Kind {
    /// Every policy, with its default parameters.
    pub fn all() -> Vec<Self> {
        vec![
            Self::TwoQ,
            Self::Slru(Proportions::default()),
            Self::PriorityLru,
            Self::PriorityClock,
            Self::Clfus,
            Self::Lru,
            Self::Fifo,
            Self::Clock,
            Self::Sieve,
            Self::S3Fifo,
            Self::Arc,
        ]
    }

    /// An empty cache. Its memory grows with use. A capacity above 2^60 counts as 2^60.
    pub fn build<K: Clone + Eq + Hash + Send + 'static>(
        &self,
        capacity: u64,
    ) -> Box<dyn Policy<K>> {
        self.replacer(capacity)
    }

    pub(crate) fn replacer<K: Clone + Eq + Hash + Send + 'static>(
        &self,
        capacity: u64,
    ) -> Box<dyn Replacer<K>> {
        match self {
            Self::TwoQ => build(TwoQ, capacity),
            Self::Slru(proportions) => build(Slru::new(proportions.clone()), capacity),
            Self::PriorityLru => build(PriorityLru, capacity),
            Self::PriorityClock => build(PriorityClock, capacity),
            Self::Clfus => build(Clfus::new(), capacity),
            Self::Lru => build(Lru, capacity),
            Self::Fifo => build(Fifo, capacity),
            Self::Clock => build(Clock, capacity),
            Self::Sieve => build(Sieve::default(), capacity),
            Self::S3Fifo => build(S3Fifo::default(), capacity),
            Self::Arc => build(AdaptiveReplacement::default(), capacity),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::TwoQ => "2q",
            Self::Slru(proportions) if *proportions == Proportions::default() => "slru",
            Self::Slru(proportions) => return f.pad(&format!("slru:{proportions}")),
            Self::PriorityLru => "priority-lru",
            Self::PriorityClock => "priority-clock",
            Self::Clfus => "clfus",
            Self::Lru => "lru",
            Self::Fifo => "fifo",
            Self::Clock => "clock",
            Self::Sieve => "sieve",
            Self::S3Fifo => "s3fifo",
            Self::Arc => "arc",
        })
    }
}

impl FromStr for Kind {
    type Err = ParsePolicyError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let lowercase = name.trim().to_ascii_lowercase();
        let Some(shares) = lowercase.strip_prefix("slru:") else {
            return by_name(name, Self::all());
        };
        let shares: Option<Vec<u32>> = shares.split(':').map(|s| s.parse().ok()).collect();
        let proportions = shares.and_then(|shares| Proportions::new(&shares));
        proportions.map(Self::Slru).ok_or_else(|| ParsePolicyError {
            given: name.to_owned(),
            expected: "1 to 16 whole numbers above 0, coldest page first, as in slru:1:2:3".into(),
        })
    }
}

/// The policies that the page cache can run: those that admit every page and use every frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PagePolicy {
    /// `2q`
    #[default]
    TwoQ,
    /// `priority-clock`
    PriorityClock,
    /// `priority-lru`
    PriorityLru,
}

impl PagePolicy {
    /// An empty cache. Its memory grows with use.
    pub fn build<K: Clone + Eq + Hash + Send + 'static>(self, capacity: u64) -> Box<dyn Policy<K>> {
        self.kind().build(capacity)
    }

    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::TwoQ => Kind::TwoQ,
            Self::PriorityClock => Kind::PriorityClock,
            Self::PriorityLru => Kind::PriorityLru,
        }
    }
}

impl fmt::Display for PagePolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind().fmt(f)
    }
}

impl FromStr for PagePolicy {
    type Err = ParsePolicyError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        by_name(
            name,
            vec![Self::TwoQ, Self::PriorityClock, Self::PriorityLru],
        )
    }
}

/// A name that is no policy's. The message lists those that are.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown policy {given:?}: expected {expected}")]
pub struct ParsePolicyError {
    given: String,
    expected: String,
}

fn by_name<P: ToString>(name: &str, mut choices: Vec<P>) -> Result<P, ParsePolicyError> {
    let names: Vec<String> = choices.iter().map(P::to_string).collect();
    match names
        .iter()
        .position(|n| n.eq_ignore_ascii_case(name.trim()))
    {
        Some(found) => Ok(choices.swap_remove(found)),
        None => Err(ParsePolicyError {
            given: name.to_owned(),
            expected: format!("one of {}", names.join(", ")),
        }),
    }
}
