//! Which groups of dirty pages a WOW round flushes.

use std::collections::BTreeSet;

/// The dirty pages of one file, in groups of adjacent pages.
#[derive(Clone, Debug)]
pub struct Wow {
    group_pages: u64,
    dirty: BTreeSet<u64>,
    recent: BTreeSet<u64>,
    last_flushed: Option<u64>,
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
        let wanted = quota(self.ring().len(), used, capacity);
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
                    continue;
                }
                let pages = self.pages_of(group);
                if pages.iter().any(|page| busy.contains(page)) {
                    continue;
                }
                self.dirty.retain(|page| !pages.contains(page));
                self.recent.remove(&group);
                self.last_flushed = Some(group);
                flushed.push(group);
            }
        }
        flushed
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

fn quota(groups: usize, used: u64, capacity: u64) -> usize {
    let share = if exceeds(used, capacity, 90) {
        groups * 40 / 100
    } else if exceeds(used, capacity, 80) {
        groups * 20 / 100
    } else {
        1
    };
    share.max(1)
}

fn exceeds(used: u64, capacity: u64, percent: u128) -> bool {
    u128::from(used) * 100 > u128::from(capacity) * percent
}
