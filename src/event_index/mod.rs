//! A cartesian tree: a search tree on keys and a heap on their event times, in two links a node.
//!
//! In the textbook form, keys and times that rise together make a list. Here the search order is
//! that of a hash of the key, and a second hash breaks ties in time. The shape is then that of a
//! random treap, and every operation takes expected O(log n) steps. Nothing recurses.
//!
//! A step goes left or right as if by a coin, so it indexes a pair of links and does not branch.

#[cfg(test)]
mod tests;

use std::fmt;
use std::hash::Hash;
use std::num::NonZeroU32;

use crate::arena::{Arena, Id};
use crate::stable_hash::stable_hash;

const ORDER_SEED: u64 = 0x243f_6a88_85a3_08d3;
const TIE_SEED: u64 = 0xb7e1_5162_8aed_2a6a;

/// Up to 2³² - 1 keys, each with a value and the time of its next event.
///
/// ```
/// use pageproof::event_index::EventIndex;
///
/// let mut deadlines = EventIndex::new();
/// deadlines.insert("flush", 30, ());
/// deadlines.insert("sync", 10, ());
/// deadlines.reschedule(&"sync", 40);
/// assert_eq!(deadlines.earliest(), Some((&"flush", 30)));
/// ```
pub struct EventIndex<K, V = ()> {
    root: Option<Id>,
    nodes: Arena<Node<K, V>>,
}

struct Node<K, V> {
    key: K,
    value: V,
    time: u64,
    /// Never zero, so that a vacant place in the arena needs no tag.
    order: NonZeroU32,
    tie: u32,
    children: [Option<Id>; 2],
}

type Side = usize;
const LEFT: Side = 0;
const RIGHT: Side = 1;

/// Where a subtree hangs: at one side of a node, or at the root.
type Link = Option<(Id, Side)>;

impl<K: Ord, V> Node<K, V> {
    /// The side on which a key belongs, unless it is this one. Keys only settle collisions.
    fn side_of(&self, order: NonZeroU32, key: &K) -> Option<Side> {
        if order != self.order {
            return Some(Side::from(order > self.order));
        }
        (*key != self.key).then(|| Side::from(*key > self.key))
    }

    fn side_of_node(&self, other: &Self) -> Side {
        (self.side_of(other.order, &other.key)).expect("a key has one node")
    }

    fn is_due_before(&self, other: &Self) -> bool {
        let rank = |node: &Self| u128::from(node.time) << 32 | u128::from(node.tie);
        rank(self) < rank(other)
    }
}

impl<K, V> EventIndex<K, V> {
    /// An empty index.
    pub fn new() -> Self {
        Self {
            root: None,
            nodes: Arena::new(),
        }
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// The key with the lowest time. Among equals the choice is arbitrary, but the same each run.
    pub fn earliest(&self) -> Option<(&K, u64)> {
        let node = &self.nodes[self.root?];
        Some((&node.key, node.time))
    }

    /// Every entry whose time is no later than `now`, in no particular order.
    pub fn due(&self, now: u64) -> impl Iterator<Item = (&K, &V)> {
        let is_due = move |&id: &Id| self.nodes[id].time <= now;
        let mut pending = Vec::from_iter(self.root.filter(is_due));
        std::iter::from_fn(move || {
            let node = &self.nodes[pending.pop()?];
            pending.extend(node.children.into_iter().flatten().filter(is_due));
            Some((&node.key, &node.value))
        })
    }

    fn hang(&mut self, link: Link, subtree: Option<Id>) {
        match link {
            Some((parent, side)) => self.nodes[parent].children[side] = subtree,
            None => self.root = subtree,
        }
    }
}

impl<K: Hash + Ord, V> EventIndex<K, V> {
    /// Sets the key's time and value, and returns the value that it had.
    pub fn insert(&mut self, key: K, time: u64, value: V) -> Option<V> {
        let replaced = self.erase(&key);
        let id = self.nodes.add(Node {
            order: order_of(&key),
            tie: (stable_hash(TIE_SEED, &key) >> 32) as u32,
            key,
            value,
            time,
            children: [None; 2],
        });
        self.attach(id);
        replaced
    }

    /// The key's time and value.
    pub fn find(&self, key: &K) -> Option<(u64, &V)> {
        let node = &self.nodes[self.search(key)?.1];
        Some((node.time, &node.value))
    }

    /// The key's time and value, to change the value in place.
    pub fn find_mut(&mut self, key: &K) -> Option<(u64, &mut V)> {
        let (_, id) = self.search(key)?;
        let node = &mut self.nodes[id];
        Some((node.time, &mut node.value))
    }

    /// Takes the key out, and returns its value.
    pub fn erase(&mut self, key: &K) -> Option<V> {
        let id = self.detach(key)?;
        Some(self.nodes.take(id).value)
    }

    /// Moves the key's event to `time`, earlier or later. Returns false if the key is absent.
    pub fn reschedule(&mut self, key: &K, time: u64) -> bool {
        let Some(id) = self.detach(key) else {
            return false;
        };
        self.nodes[id].time = time;
        self.attach(id);
        true
    }

    fn search(&self, key: &K) -> Option<(Link, Id)> {
        let order = order_of(key);
        let (mut link, mut id) = (None, self.root?);
        while let Some(side) = self.nodes[id].side_of(order, key) {
            (link, id) = (Some((id, side)), self.nodes[id].children[side]?);
        }
        Some((link, id))
    }

    /// Descends to where the heap order wants the node, and splits what is there around it.
    fn attach(&mut self, new: Id) {
        let (mut link, mut below) = (None, self.root);
        while let Some(id) = below.filter(|&id| self.nodes[id].is_due_before(&self.nodes[new])) {
            let side = self.nodes[id].side_of_node(&self.nodes[new]);
            (link, below) = (Some((id, side)), self.nodes[id].children[side]);
        }
        self.hang(link, Some(new));

        // The open end of each half. A node joins the half that lies opposite its way to `new`.
        let mut ends = [(new, RIGHT), (new, LEFT)];
        while let Some(id) = below {
            let side = self.nodes[id].side_of_node(&self.nodes[new]);
            self.hang(Some(ends[side]), Some(id));
            (ends[side], below) = ((id, side), self.nodes[id].children[side]);
        }
        ends.into_iter().for_each(|end| self.hang(Some(end), None));
    }

    /// Takes the key's node out of the tree, and merges its children in its place.
    fn detach(&mut self, key: &K) -> Option<Id> {
        let (mut link, gone) = self.search(key)?;
        let mut halves = self.nodes[gone].children;
        while let [Some(left), Some(right)] = halves {
            let first = Side::from(self.nodes[right].is_due_before(&self.nodes[left]));
            let (top, inward) = ([left, right][first], 1 - first);
            self.hang(link, Some(top));
            (link, halves[first]) = (Some((top, inward)), self.nodes[top].children[inward]);
        }
        self.hang(link, halves[LEFT].or(halves[RIGHT]));
        Some(gone)
    }
}

fn order_of(key: &impl Hash) -> NonZeroU32 {
    NonZeroU32::MIN | (stable_hash(ORDER_SEED, key) >> 32) as u32
}

impl<K, V> Default for EventIndex<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for EventIndex<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventIndex")
            .field("len", &self.len())
            .field("earliest", &self.earliest())
            .finish_non_exhaustive()
    }
}
