//! An arena for linked structures. All nodes live in one vector, so a link is a four-byte index and
//! a node needs no allocation of its own.

use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

const LIVE: &str = "an id is not used after its item is taken";

/// Where an item lives, until it is taken. `Option<Id>` is no larger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id(NonZeroU32);

impl Id {
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// How many places to add to a full vector. Doubling would leave up to half of its memory unused.
pub fn growth_from(len: usize) -> usize {
    4 + len / 16
}

pub struct Arena<T> {
    items: Vec<Option<T>>,
    vacant: Vec<Id>,
}

impl<T> Arena<T> {
    pub fn new() -> Self {
        Self {
            items: Vec::new(),
            vacant: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.vacant.len()
    }

    pub fn add(&mut self, item: T) -> Id {
        let id = self.vacant.pop().unwrap_or_else(|| self.grow());
        self.items[id.index()] = Some(item);
        id
    }

    pub fn take(&mut self, id: Id) -> T {
        self.vacant.push(id);
        self.items[id.index()].take().expect(LIVE)
    }

    fn grow(&mut self) -> Id {
        if self.items.len() == self.items.capacity() {
            self.items.reserve_exact(growth_from(self.items.len()));
        }
        self.items.push(None);
        let id = u32::try_from(self.items.len())
            .ok()
            .and_then(NonZeroU32::new);
        Id(id.expect("fewer than 2^32 items"))
    }
}

impl<T> Index<Id> for Arena<T> {
    type Output = T;

    fn index(&self, id: Id) -> &T {
        self.items[id.index()].as_ref().expect(LIVE)
    }
}

impl<T> IndexMut<Id> for Arena<T> {
    fn index_mut(&mut self, id: Id) -> &mut T {
        self.items[id.index()].as_mut().expect(LIVE)
    }
}
