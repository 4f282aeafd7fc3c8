//! Named queues of keys. Every question is answered by looking through them.

use std::fmt;

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u64,
    pub size: u64,
    pub priority: u8,
    pub pins: u64,
    /// A reference bit, a credit or a number of hits, as the policy has it.
    pub count: u32,
}

impl Entry {
    pub fn new(key: u64, size: u64, priority: u8) -> Self {
        Self {
            key,
            size,
            priority,
            pins: 0,
            count: 0,
        }
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.key)?;
        if self.size > 1 {
            write!(f, "x{}", self.size)?;
        }
        if self.count > 0 {
            write!(f, "*{}", self.count)?;
        }
        f.write_str(if self.pins > 0 { "!" } else { "" })
    }
}

pub struct Queue {
    pub name: &'static str,
    pub ghost: bool,
    /// Newest first.
    pub entries: Vec<Entry>,
}

pub struct State {
    pub capacity: u64,
    pub queues: Vec<Queue>,
    /// The key of the access under way, which is never evicted to make room for itself.
    pub requested: Option<u64>,
    pub evicted: Vec<u64>,
    pub rules: Vec<&'static str>,
}

impl State {
    pub fn new(capacity: u64, resident: &[&'static str], ghost: &[&'static str]) -> Self {
        let queue = |name: &&'static str| Queue {
            name,
            ghost: ghost.contains(name),
            entries: Vec::new(),
        };
        Self {
            capacity,
            queues: resident.iter().chain(ghost).map(queue).collect(),
            requested: None,
            evicted: Vec::new(),
            rules: Vec::new(),
        }
    }

    pub fn rule(&mut self, rule: &'static str) {
        if !self.rules.contains(&rule) {
            self.rules.push(rule);
        }
    }

    pub fn queue(&self, name: &str) -> &[Entry] {
        &self.queues.iter().find(|q| q.name == name).unwrap().entries
    }

    pub fn weight(&self, queue: &str) -> u64 {
        self.queue(queue).iter().map(|e| e.size).sum()
    }

    pub fn residents(&self) -> impl Iterator<Item = &Entry> {
        self.queues
            .iter()
            .filter(|q| !q.ghost)
            .flat_map(|q| &q.entries)
    }

    pub fn used(&self) -> u64 {
        self.residents().map(|e| e.size).sum()
    }

    pub fn is_resident(&self, key: u64) -> bool {
        self.residents().any(|e| e.key == key)
    }

    pub fn queue_of(&self, key: u64) -> Option<&'static str> {
        let holds = |q: &&Queue| q.entries.iter().any(|e| e.key == key);
        self.queues.iter().find(holds).map(|q| q.name)
    }

    pub fn entry(&mut self, key: u64) -> &mut Entry {
        let mut entries = self.queues.iter_mut().flat_map(|q| &mut q.entries);
        entries.find(|e| e.key == key).unwrap()
    }

    pub fn may_go(&self, entry: &Entry) -> bool {
        entry.pins == 0 && Some(entry.key) != self.requested
    }

    pub fn oldest(&self, queue: &str) -> Option<Entry> {
        self.queue(queue).last().copied()
    }

    /// The oldest key that may be evicted.
    pub fn victim(&self, queue: &str) -> Option<Entry> {
        self.queue(queue).iter().rfind(|e| self.may_go(e)).copied()
    }

    pub fn push(&mut self, queue: &str, entry: Entry) {
        let queue = self.queues.iter_mut().find(|q| q.name == queue).unwrap();
        queue.entries.insert(0, entry);
    }

    pub fn take(&mut self, key: u64) -> Entry {
        let entry = *self.entry(key);
        for queue in &mut self.queues {
            queue.entries.retain(|e| e.key != key);
        }
        entry
    }

    pub fn move_to_head(&mut self, queue: &str, key: u64) {
        let entry = self.take(key);
        self.push(queue, entry);
    }

    pub fn evict(&mut self, key: u64) -> Entry {
        self.evicted.push(key);
        self.take(key)
    }

    pub fn evict_to(&mut self, ghosts: &str, key: u64) {
        let entry = self.evict(key);
        self.push(ghosts, entry);
    }

    pub fn drop_oldest(&mut self, ghosts: &str) {
        self.take(self.oldest(ghosts).unwrap().key);
    }
}
