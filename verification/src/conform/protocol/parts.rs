//! The protocol's requests for a cache, a flusher and an event index, answered from the model.

use std::fmt;

use anyhow::{Context, bail, ensure};
use pageproof::policy::Kind;
use pageproof_model::event_index::EventIndex;
use pageproof_model::policy::{Cache, Outcome};
use pageproof_model::wow::Wow;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// All that a cache may support beyond plain accesses. The model supports it all.
pub const CACHE_CAPABILITIES: [&str; 5] = ["remove", "pin", "size", "resize", "priority"];

pub const DEFAULT_GROUP_PAGES: u64 = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
pub enum Request {
    Init(Init),

    Access {
        key: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        size: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        priority: Option<u8>,
    },
    Pin {
        key: u64,
    },
    Unpin {
        key: u64,
    },
    Remove {
        key: u64,
    },

    Write {
        page: u64,
    },
    Flush {
        used: u64,
        capacity: u64,
        #[serde(default)]
        busy: Vec<u64>,
    },

    Insert {
        key: u64,
        time: u64,
    },
    Find {
        key: u64,
    },
    Erase {
        key: u64,
    },
    Reschedule {
        key: u64,
        time: u64,
    },
    Earliest,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Init {
    #[serde(default, skip_serializing_if = "Part::is_cache")]
    pub part: Part,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capacity: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group_pages: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    #[default]
    Cache,
    Flusher,
    EventIndex,
}

impl Part {
    fn is_cache(&self) -> bool {
        *self == Self::Cache
    }
}

impl Init {
    /// A cache's capacity, or the number of pages in a flusher's group.
    pub fn size(&self) -> Option<u64> {
        self.capacity.or(self.group_pages)
    }

    pub fn cache(policy: &str, capacity: u64) -> Self {
        Self {
            policy: Some(policy.to_owned()),
            capacity: Some(capacity),
            ..Self::default()
        }
    }

    pub fn flusher(group_pages: u64) -> Self {
        Self {
            part: Part::Flusher,
            group_pages: Some(group_pages),
            ..Self::default()
        }
    }

    pub fn event_index() -> Self {
        Self {
            part: Part::EventIndex,
            ..Self::default()
        }
    }
}

impl Request {
    /// Whether `op` names one of these requests.
    pub fn has_op(op: &str) -> bool {
        let ops = "init access pin unpin remove write flush insert find erase reschedule earliest";
        ops.split(' ').any(|known| known == op)
    }

    /// The key, if this is a request to a cache about one.
    pub fn cache_key(&mut self) -> Option<&mut u64> {
        match self {
            Self::Access { key, .. }
            | Self::Pin { key }
            | Self::Unpin { key }
            | Self::Remove { key } => Some(key),
            _ => None,
        }
    }
}

/// The model of whichever part the last `init` asked for. It prints as its state.
#[derive(Default)]
pub enum ReferenceModel {
    #[default]
    Unstarted,
    Cache(Cache),
    Flusher(Wow),
    EventIndex(EventIndex),
}

/// A reply, and the rules that led to it.
type Explained = (Value, Vec<&'static str>);

impl ReferenceModel {
    pub fn answer_json(&mut self, request: &Value) -> anyhow::Result<Value> {
        // After an `init` that fails, later requests must not reach the previous model.
        if request["op"] == "init" {
            *self = Self::Unstarted;
        }
        let request =
            Request::deserialize(request).with_context(|| format!("bad {}", request["op"]))?;
        Ok(self.answer(&request)?.0)
    }

    pub fn answer(&mut self, request: &Request) -> anyhow::Result<Explained> {
        if let Request::Init(init) = request {
            return Ok((self.start(init)?, Vec::new()));
        }
        match self {
            Self::Unstarted => bail!("send an init first"),
            Self::Cache(cache) => answer_cache(cache, request),
            Self::Flusher(flusher) => answer_flusher(flusher, request),
            Self::EventIndex(index) => Ok((answer_event_index(index, request)?, Vec::new())),
        }
    }

    fn start(&mut self, init: &Init) -> anyhow::Result<Value> {
        match init.part {
            Part::Cache => {
                let policy = init.policy.as_deref().context("init needs a \"policy\"")?;
                let kind: Kind = policy.parse()?;
                let capacity = init.capacity.context("init needs a \"capacity\"")?;
                ensure!(
                    (1..=Cache::MAX_CAPACITY).contains(&capacity),
                    "the capacity must be 1 to 2^60"
                );
                let cache = Cache::new(&kind.to_string(), capacity);
                *self = Self::Cache(cache.with_context(|| format!("{kind} has no model"))?);
                return Ok(json!({"ok": true, "ops": CACHE_CAPABILITIES}));
            }
            Part::Flusher => {
                let group_pages = init.group_pages.unwrap_or(DEFAULT_GROUP_PAGES);
                ensure!(group_pages > 0, "\"group_pages\" must be at least 1");
                *self = Self::Flusher(Wow::new(group_pages));
            }
            Part::EventIndex => *self = Self::EventIndex(EventIndex::default()),
        }
        Ok(json!({"ok": true}))
    }
}

impl fmt::Display for ReferenceModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unstarted => Ok(()),
            Self::Cache(cache) => cache.fmt(f),
            Self::Flusher(flusher) => flusher.fmt(f),
            Self::EventIndex(index) => index.fmt(f),
        }
    }
}

fn answer_cache(cache: &mut Cache, request: &Request) -> anyhow::Result<Explained> {
    let found = match *request {
        Request::Access {
            key,
            size,
            priority,
        } => {
            let step = cache.access(key, size.unwrap_or(1), priority.unwrap_or(0));
            let mut reply = json!({"hit": step.outcome == Outcome::Hit, "evicted": step.evicted});
            if step.outcome == Outcome::AllPinned {
                reply["all_pinned"] = true.into();
            }
            return Ok((reply, step.rules));
        }
        Request::Pin { key } => cache.pin(key),
        Request::Unpin { key } => cache.unpin(key),
        Request::Remove { key } => cache.remove(key),
        _ => bail!("a cache takes access, pin, unpin and remove"),
    };
    Ok((json!({"ok": true, "found": found}), Vec::new()))
}

fn answer_flusher(flusher: &mut Wow, request: &Request) -> anyhow::Result<Explained> {
    match request {
        Request::Write { page } => {
            flusher.write(*page);
            Ok((json!({"ok": true}), Vec::new()))
        }
        Request::Flush {
            used,
            capacity,
            busy,
        } => {
            let groups = flusher.round(*used, *capacity, busy);
            Ok((json!({"groups": groups}), flusher.rules_of_last_round()))
        }
        _ => bail!("a flusher takes write and flush"),
    }
}

fn answer_event_index(index: &mut EventIndex, request: &Request) -> anyhow::Result<Value> {
    let found = match *request {
        Request::Insert { key, time } => index.insert(key, time),
        Request::Erase { key } => index.erase(key),
        Request::Reschedule { key, time } => index.reschedule(key, time),
        Request::Find { key } => return Ok(json!({"time": index.find(key)})),
        Request::Earliest => {
            let key = index.earliest().first().copied();
            return Ok(json!({"key": key, "time": key.and_then(|key| index.find(key))}));
        }
        _ => bail!("an event index takes insert, find, erase, reschedule and earliest"),
    };
    Ok(json!({"ok": true, "found": found}))
}
