//! Multi-page LRU.

use super::rules::{Outcome, Rules};
use super::state::{Entry, State};

/// Coldest first.
const PAGES: [&str; 16] = [
    "page0", "page1", "page2", "page3", "page4", "page5", "page6", "page7", "page8", "page9",
    "page10", "page11", "page12", "page13", "page14", "page15",
];

pub struct Slru {
    shares: Vec<u32>,
}

impl Slru {
    pub fn named(name: &str) -> Option<Self> {
        let shares = if name == "slru" {
            "1:1:1:1"
        } else {
            name.strip_prefix("slru:")?
        };
        let share = |text: &str| text.parse().ok().filter(|&share| share > 0);
        let shares: Vec<u32> = shares.split(':').map(share).collect::<Option<_>>()?;
        (shares.len() <= PAGES.len()).then_some(Self { shares })
    }

    pub fn page_names(&self) -> &'static [&'static str] {
        &PAGES[..self.shares.len()]
    }

    fn limit(&self, page: usize, capacity: u64) -> u64 {
        if page == 0 {
            let hotter = (1..self.shares.len()).map(|page| self.limit(page, capacity));
            return capacity - hotter.sum::<u64>();
        }
        let total: u128 = self.shares.iter().map(|&share| u128::from(share)).sum();
        (u128::from(capacity) * u128::from(self.shares[page]) / total) as u64
    }

    fn overflow(&mut self, state: &mut State) {
        for page in (1..self.shares.len()).rev() {
            while state.weight(PAGES[page]) > self.limit(page, state.capacity) {
                state.rule("a page over its share passes its oldest to the next colder page");
                state.move_to_head(PAGES[page - 1], state.oldest(PAGES[page]).unwrap().key);
            }
        }
        while state.weight("page0") > self.limit(0, state.capacity)
            && let Some(victim) = state.victim("page0")
        {
            state
                .rule("page0 is over its share, so its oldest goes, even if other pages have room");
            state.evict(victim.key);
        }
        self.make_room(state, 0);
    }
}

impl Rules for Slru {
    fn hit(&mut self, state: &mut State, key: u64) {
        let pages = self.page_names();
        let page = pages
            .iter()
            .position(|&p| Some(p) == state.queue_of(key))
            .unwrap();
        if page + 1 < pages.len() {
            state.rule("a hit moves one page up");
            state.move_to_head(pages[page + 1], key);
        } else {
            state.rule("a hit in the hottest page moves to its head");
            state.move_to_head(pages[page], key);
        }
        self.overflow(state);
    }

    fn miss(&mut self, state: &mut State, entry: Entry) -> Outcome {
        state.rule("a new key always enters page0, the coldest");
        state.push("page0", entry);
        self.overflow(state);
        Outcome::Admitted
    }

    fn evict(&mut self, state: &mut State) {
        state.rule("page0 has nothing to give, so the coldest page that has gives its oldest");
        let victim = self.page_names().iter().find_map(|page| state.victim(page));
        state.evict(victim.unwrap().key);
    }
}
