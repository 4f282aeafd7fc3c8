//! Keys with event times, as a map that is searched from end to end for the earliest.

use std::collections::BTreeMap;
use std::fmt;

/// The time of each key's next event.
#[derive(Clone, Debug, Default)]
pub struct EventIndex {
    times: BTreeMap<u64, u64>,
}

impl EventIndex {
    /// Sets the key's time. Returns whether the key was there.
    pub fn insert(&mut self, key: u64, time: u64) -> bool {
        self.times.insert(key, time).is_some()
    }

    /// The key's time.
    pub fn find(&self, key: u64) -> Option<u64> {
        self.times.get(&key).copied()
    }

    /// Returns whether the key was there.
    pub fn erase(&mut self, key: u64) -> bool {
        self.times.remove(&key).is_some()
    }

    /// Sets the time of a key that is there, and returns whether it is.
    pub fn reschedule(&mut self, key: u64, time: u64) -> bool {
        self.find(key).is_some() && self.insert(key, time)
    }

    /// Every key with the lowest time, ascending. Any of them is a right answer.
    pub fn earliest(&self) -> Vec<u64> {
        let lowest = self.times.values().min();
        let due = self.times.iter().filter(|&(_, time)| Some(time) == lowest);
        due.map(|(&key, _)| key).collect()
    }

    /// Every key and its time, by key.
    pub fn events(&self) -> Vec<(u64, u64)> {
        self.times.clone().into_iter().collect()
    }
}

/// Earliest first. `7@3` is key 7 at time 3.
impl fmt::Display for EventIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut events = self.events();
        events.sort_by_key(|&(key, time)| (time, key));
        let events: Vec<String> = events.iter().map(|(k, t)| format!("{k}@{t}")).collect();
        write!(f, "events [{}]", events.join(" "))
    }
}
