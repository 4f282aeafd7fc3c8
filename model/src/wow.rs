//! Which groups of dirty pages a round of the flusher writes under WOW (Wise Ordering for Writes).

use std::collections::BTreeSet;
use std::fmt;

/// The dirty pages of one file, in groups of adjacent pages.
#[derive(Clone, Debug)]
pub struct Wow {
    group_pages: u64,
    dirty: BTreeSet<u64>,
    recent: BTreeSet<u64>,
    last_flushed: Option<u64>,
    rules: Vec<&'static str>,
}

impl Wow {
    /// No dirty pages. Page `p` belongs to group `p / group_pages`.
    ///
    /// # Panics
    /// If `group_pages` is 0.
    pub fn new(group_pages: u64) -> Self {
        assert!(group_pages > 0, "a group holds at least one page");
        Self {
            group_pages,
            dirty: BTreeSet::new(),
            recent: BTreeSet::new(),
            last_flushed: None,
            rules: Vec::new(),
        }
    }

    /// The page becomes dirty and its group recent.
    pub fn write(&mut self, page: u64) {
        self.dirty.insert(page);
        self.recent.insert(page / self.group_pages);
    }

    /// The dirty pages, ascending.
    pub fn dirty_pages(&self) -> Vec<u64> {
        self.dirty.iter().copied().collect()
    }

    /// One round, with the write cache holding `used` of its `capacity` pages and the pages in
    /// `busy` latched by writers. Returns the groups flushed, in order.
    pub fn round(&mut self, used: u64, capacity: u64, busy: &[u64]) -> Vec<u64> {
        let (wanted, tier) = quota(self.ring().len(), used, capacity);
        self.rules = vec![tier];
        let mut flushed = Vec::new();
        for forced in [false, true] {
            // A round that wants a single group never overrides the recency bit.
            if forced && wanted == 1 {
                break;
            }
            for group in self.ring() {
                if flushed.len() == wanted {
                    break;
                }
                if !forced && self.recent.remove(&group) {
                    self.rule("a recent group loses its bit, and is passed over");
                    continue;
                }
                let pages = self.pages_of(group);
                if pages.iter().any(|page| busy.contains(page)) {
                    self.rule("a group with a busy dirty page is passed over");
                    continue;
                }
                if forced {
                    self.rule("too few were flushed, so a second pass ignores the bits");
                }
                self.dirty.retain(|page| !pages.contains(page));
                self.recent.remove(&group);
                self.last_flushed = Some(group);
                flushed.push(group);
            }
        }
        flushed
    }

    /// The rules that the last round applied, each once, in order.
    pub fn rules_of_last_round(&self) -> Vec<&'static str> {
        self.rules.clone()
    }

    fn rule(&mut self, rule: &'static str) {
        if !self.rules.contains(&rule) {
            self.rules.push(rule);
        }
    }

    /// Every dirty group once, starting after the one flushed last and wrapping around.
    fn ring(&self) -> Vec<u64> {
        let mut groups: Vec<u64> = self.dirty.iter().map(|p| p / self.group_pages).collect();
        groups.dedup();
        groups.sort_by_key(|&group| (Some(group) <= self.last_flushed, group));
        groups
    }

    fn pages_of(&self, group: u64) -> Vec<u64> {
        let mut pages = self.dirty_pages();
        pages.retain(|page| page / self.group_pages == group);
        pages
    }
}

/// The groups in the order that the next round meets them. `7*` is recent.
impl fmt::Display for Wow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bit = |group| if self.recent.contains(group) { "*" } else { "" };
        let ring = self.ring();
        let groups: Vec<String> = ring.iter().map(|g| format!("{g}{}", bit(g))).collect();
        write!(f, "ring [{}]", groups.join(" "))
    }
}

fn quota(groups: usize, used: u64, capacity: u64) -> (usize, &'static str) {
    let (percent, tier) = if exceeds(used, capacity, 90) {
        (40, "over 90% full: 40% of the groups, at least one")
    } else if exceeds(used, capacity, 80) {
        (20, "over 80% full: 20% of the groups, at least one")
    } else {
        (0, "at most 80% full: one group")
    };
    ((groups * percent / 100).max(1), tier)
}

fn exceeds(used: u64, capacity: u64, percent: u128) -> bool {
    u128::from(used) * 100 > u128::from(capacity) * percent
}
