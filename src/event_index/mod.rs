//! A cartesian tree: a search tree on keys and a heap on their event times, in two links a node.
//!
//! In the textbook form, keys and times that rise together make a list. Here the search order is
//! that of a hash of the key, and a second hash breaks ties in time. The shape is then that of a
//! random treap, and every operation takes expected O(log n) steps. Nothing recurses.

#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::fmt;
use std::hash::Hash;

use crate::stable_hash::stable_hash;

const ORDER_SEED: u64 = 0x243f_6a88_85a3_08d3;
const TIE_SEED: u64 = 0xb7e1_5162_8aed_2a6a;

/// Keys, each with a value and the time of its next event.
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
    root: Link<K, V>,
    len: usize,
}

type Link<K, V> = Option<Box<Node<K, V>>>;

struct Node<K, V> {
    key: K,
    value: V,
    time: u64,
    order: u64,
    tie: u64,
    left: Link<K, V>,
    right: Link<K, V>,
}

impl<K, V> Node<K, V> {
    /// The place in the search order. The key itself only settles collisions.
    fn position(&self) -> (u64, &K) {
        (self.order, &self.key)
    }

    fn is_due_before(&self, other: &Self) -> bool {
        (self.time, self.tie) < (other.time, other.tie)
    }
}

impl<K, V> EventIndex<K, V> {
    /// An empty index.
    pub fn new() -> Self {
        Self { root: None, len: 0 }
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The key with the lowest time. Among equals the choice is arbitrary, but the same each run.
    pub fn earliest(&self) -> Option<(&K, u64)> {
        self.root.as_ref().map(|node| (&node.key, node.time))
    }
}

impl<K: Hash + Ord, V> EventIndex<K, V> {
    /// Sets the key's time and value, and returns the value that it had.
    pub fn insert(&mut self, key: K, time: u64, value: V) -> Option<V> {
        let replaced = self.erase(&key);
        self.attach(Box::new(Node {
            order: stable_hash(ORDER_SEED, &key),
            tie: stable_hash(TIE_SEED, &key),
            key,
            value,
            time,
            left: None,
            right: None,
        }));
        replaced
    }

    /// The key's time and value.
    pub fn find(&self, key: &K) -> Option<(u64, &V)> {
        let position = (stable_hash(ORDER_SEED, key), key);
        let mut node = self.root.as_ref()?;
        loop {
            node = match position.cmp(&node.position()) {
                Ordering::Less => node.left.as_ref()?,
                Ordering::Greater => node.right.as_ref()?,
                Ordering::Equal => return Some((node.time, &node.value)),
            };
        }
    }

    /// Takes the key out, and returns its value.
    pub fn erase(&mut self, key: &K) -> Option<V> {
        self.detach(key).map(|node| node.value)
    }

    /// Moves the key's event to `time`, earlier or later. Returns false if the key is absent.
    pub fn reschedule(&mut self, key: &K, time: u64) -> bool {
        let Some(mut node) = self.detach(key) else {
            return false;
        };
        node.time = time;
        self.attach(node);
        true
    }

    /// Descends to where the heap order wants the node, and splits what is there around it.
    fn attach(&mut self, mut node: Box<Node<K, V>>) {
        let link = descend(&mut self.root, node.position(), |above| {
            above.is_due_before(&node)
        });
        (node.left, node.right) = split(link.take(), node.position());
        *link = Some(node);
        self.len += 1;
    }

    fn detach(&mut self, key: &K) -> Link<K, V> {
        let position = (stable_hash(ORDER_SEED, key), key);
        let link = descend(&mut self.root, position, |node| node.position() != position);
        let mut node = link.take()?;
        *link = merge(node.left.take(), node.right.take());
        self.len -= 1;
        Some(node)
    }
}

/// Follows the search path to `position` for as long as its nodes are to be passed.
fn descend<'a, K: Ord, V>(
    mut link: &'a mut Link<K, V>,
    position: (u64, &K),
    pass: impl Fn(&Node<K, V>) -> bool,
) -> &'a mut Link<K, V> {
    while link.as_deref().is_some_and(&pass) {
        let node = link.as_mut().expect("the loop's condition saw a node");
        link = if position < node.position() {
            &mut node.left
        } else {
            &mut node.right
        };
    }
    link
}

/// Parts a tree into the nodes before `position` and those after it.
fn split<K: Ord, V>(mut tree: Link<K, V>, position: (u64, &K)) -> (Link<K, V>, Link<K, V>) {
    let (mut before, mut after) = (None, None);
    let (mut before_end, mut after_start) = (&mut before, &mut after);
    while let Some(mut node) = tree {
        if node.position() < position {
            tree = node.right.take();
            before_end = &mut before_end.insert(node).right;
        } else {
            tree = node.left.take();
            after_start = &mut after_start.insert(node).left;
        }
    }
    (before, after)
}

/// Joins two trees, where all of `before` precedes all of `after`.
fn merge<K, V>(mut before: Link<K, V>, mut after: Link<K, V>) -> Link<K, V> {
    let mut root = None;
    let mut seam = &mut root;
    loop {
        match (before, after) {
            (Some(mut first), Some(second)) if first.is_due_before(&second) => {
                (before, after) = (first.right.take(), Some(second));
                seam = &mut seam.insert(first).right;
            }
            (Some(first), Some(mut second)) => {
                (before, after) = (Some(first), second.left.take());
                seam = &mut seam.insert(second).left;
            }
            (rest, None) | (None, rest) => {
                *seam = rest;
                return root;
            }
        }
    }
}

impl<K, V> Default for EventIndex<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for EventIndex<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventIndex")
            .field("len", &self.len)
            .field("earliest", &self.earliest())
            .finish_non_exhaustive()
    }
}

impl<K, V> Drop for EventIndex<K, V> {
    /// The drop that the compiler writes would recurse.
    fn drop(&mut self) {
        let mut pending = Vec::from_iter(self.root.take());
        while let Some(mut node) = pending.pop() {
            pending.extend(node.left.take());
            pending.extend(node.right.take());
        }
    }
}
