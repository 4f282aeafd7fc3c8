//! The trees and their tournament. The public methods are described on `EventIndex`.

#[cfg(test)]
mod tests;

use std::hash::Hash;
use std::mem;
use std::num::NonZeroU32;

use super::hashes::{Hashes, order_of};
use crate::arena::{Arena, Id};

/// When the trees hold this many keys on average, every tree is split in two.
const KEYS_PER_TREE: usize = 4;

pub struct Forest<K, V, H> {
    /// A tournament tree, laid out like a binary heap. Its second half holds the roots of the
    /// trees. Each place `i` in the first half holds whichever of places `2i` and `2i + 1` is due
    /// earlier.
    tournament: Vec<Option<Id>>,
    nodes: Arena<Node<K, V, H>>,
}

struct Node<K, V, H> {
    key: K,
    value: V,
    time: u64,
    hashes: H,
    children: [Option<Id>; 2],
}

type Side = usize;
const LEFT: Side = 0;
const RIGHT: Side = 1;

/// The root of the tournament, which holds the node that is due first.
const FINAL: usize = 1;

/// A place that points to a subtree: an entry of the tournament, or a node's child link.
#[derive(Clone, Copy)]
enum Link {
    Tournament(usize),
    Child(Id, Side),
}

impl<K: Ord, V, H: Hashes<K>> Node<K, V, H> {
    fn order(&self) -> NonZeroU32 {
        self.hashes.order(&self.key)
    }

    /// The side of this node on which `key` belongs, or `None` if it is this node's key. The hashes
    /// decide; the keys are compared only if their hashes collide.
    fn side_of(&self, order: NonZeroU32, key: &K) -> Option<Side> {
        if order != self.order() {
            return Some(Side::from(order > self.order()));
        }
        (*key != self.key).then(|| Side::from(*key > self.key))
    }

    fn side_of_node(&self, other: &Self) -> Side {
        (self.side_of(other.order(), &other.key)).expect("a key has one node")
    }

    fn is_due_before(&self, other: &Self) -> bool {
        let rank =
            |node: &Self| u128::from(node.time) << 32 | u128::from(node.hashes.tie(&node.key));
        rank(self) < rank(other)
    }
}

impl<K, V, H> Forest<K, V, H> {
    pub const NODE_BYTES: usize = size_of::<Option<Node<K, V, H>>>();

    pub fn new() -> Self {
        Self {
            tournament: vec![None; 2],
            nodes: Arena::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn earliest(&self) -> Option<(&K, u64)> {
        let node = &self.nodes[self.tournament[FINAL]?];
        Some((&node.key, node.time))
    }

    pub fn due(&self, now: u64) -> impl Iterator<Item = (&K, &V)> {
        let mut pending = vec![Link::Tournament(FINAL)];
        std::iter::from_fn(move || {
            loop {
                let link = pending.pop()?;
                match (link, self.at(link).filter(|&id| self.nodes[id].time <= now)) {
                    (_, None) => {}
                    (Link::Tournament(place), _) if place < self.trees() => {
                        pending.extend([2 * place, 2 * place + 1].map(Link::Tournament));
                    }
                    (_, Some(id)) => {
                        pending.extend([LEFT, RIGHT].map(|side| Link::Child(id, side)));
                        return Some((&self.nodes[id].key, &self.nodes[id].value));
                    }
                }
            }
        })
    }

    fn trees(&self) -> usize {
        self.tournament.len() / 2
    }

    /// The place in the tournament of the tree for this hash.
    fn tree_of(&self, order: NonZeroU32) -> usize {
        self.trees() + ((u64::from(order.get()) * self.trees() as u64) >> 32) as usize
    }

    fn at(&self, link: Link) -> Option<Id> {
        match link {
            Link::Tournament(place) => self.tournament[place],
            Link::Child(parent, side) => self.nodes[parent].children[side],
        }
    }

    fn set_link(&mut self, link: Link, subtree: Option<Id>) {
        match link {
            Link::Tournament(place) => self.tournament[place] = subtree,
            Link::Child(parent, side) => self.nodes[parent].children[side] = subtree,
        }
    }

    /// Splits a subtree into a left and a right half, and links them in at `ends`.
    fn split(
        &mut self,
        mut rest: Option<Id>,
        mut ends: [Link; 2],
        half_of: impl Fn(&Self, Id) -> Side,
    ) {
        while let Some(id) = rest {
            let half = half_of(self, id);
            self.set_link(ends[half], Some(id));
            ends[half] = Link::Child(id, 1 - half);
            rest = self.at(ends[half]);
        }
        ends.into_iter().for_each(|end| self.set_link(end, None));
    }
}

impl<K: Hash + Ord, V, H: Hashes<K>> Forest<K, V, H> {
    pub fn insert(&mut self, key: K, time: u64, value: V) -> Option<V> {
        let replaced = self.erase(&key);
        if self.len() >= KEYS_PER_TREE * self.trees() {
            self.double_the_trees();
        }
        let id = self.nodes.add(Node {
            hashes: H::of(&key),
            key,
            value,
            time,
            children: [None; 2],
        });
        self.attach(id);
        replaced
    }

    pub fn find(&self, key: &K) -> Option<(u64, &V)> {
        let node = &self.nodes[self.search(key)?.1];
        Some((node.time, &node.value))
    }

    pub fn find_mut(&mut self, key: &K) -> Option<(u64, &mut V)> {
        let (_, id) = self.search(key)?;
        let node = &mut self.nodes[id];
        Some((node.time, &mut node.value))
    }

    pub fn erase(&mut self, key: &K) -> Option<V> {
        let id = self.detach(key)?;
        Some(self.nodes.take(id).value)
    }

    pub fn reschedule(&mut self, key: &K, time: u64) -> bool {
        let Some(id) = self.detach(key) else {
            return false;
        };
        self.nodes[id].time = time;
        self.attach(id);
        true
    }

    #[inline]
    fn search(&self, key: &K) -> Option<(Link, Id)> {
        let order = order_of(key);
        let mut link = Link::Tournament(self.tree_of(order));
        let mut id = self.at(link)?;
        while let Some(side) = self.nodes[id].side_of(order, key) {
            (link, id) = (Link::Child(id, side), self.nodes[id].children[side]?);
        }
        Some((link, id))
    }

    /// Descends to where the heap order wants the node, and splits what is there around it.
    fn attach(&mut self, new: Id) {
        let mut link = Link::Tournament(self.tree_of(self.nodes[new].order()));
        while let Some(id) = self.at(link)
            && self.nodes[id].is_due_before(&self.nodes[new])
        {
            link = Link::Child(id, self.nodes[id].side_of_node(&self.nodes[new]));
        }
        let ends = [LEFT, RIGHT].map(|side| Link::Child(new, side));
        self.split(self.at(link), ends, |index, id| {
            index.nodes[new].side_of_node(&index.nodes[id])
        });
        self.set_link(link, Some(new));
        self.replay_from(link);
    }

    /// Takes the key's node out of its tree, and merges its children in its place.
    fn detach(&mut self, key: &K) -> Option<Id> {
        let (vacated, gone) = self.search(key)?;
        let (mut link, mut halves) = (vacated, self.nodes[gone].children);
        while let Some(top) = self.earlier(halves).filter(|_| !halves.contains(&None)) {
            let half = Side::from(halves[RIGHT] == Some(top));
            self.set_link(link, Some(top));
            link = Link::Child(top, 1 - half);
            halves[half] = self.at(link);
        }
        self.set_link(link, halves[LEFT].or(halves[RIGHT]));
        self.replay_from(vacated);
        Some(gone)
    }

    fn double_the_trees(&mut self) {
        let trees = self.trees();
        self.tournament.resize(4 * trees, None);
        for place in trees..2 * trees {
            let ends = [2 * place, 2 * place + 1].map(Link::Tournament);
            // The old root stays where it is, as the earlier of the two new ones.
            self.split(self.tournament[place], ends, |index, id| {
                index.tree_of(index.nodes[id].order()) % 2
            });
        }
    }

    /// If `changed` is a tree's root, replays the tournament's matches above it. It stops at the
    /// first match whose winner stays the same, since nothing above that can change.
    fn replay_from(&mut self, changed: Link) {
        let Link::Tournament(mut place) = changed else {
            return;
        };
        while place > FINAL {
            let winner = self.earlier([self.tournament[place & !1], self.tournament[place | 1]]);
            place /= 2;
            if mem::replace(&mut self.tournament[place], winner) == winner {
                return;
            }
        }
    }

    fn earlier(&self, pair: [Option<Id>; 2]) -> Option<Id> {
        let [Some(left), Some(right)] = pair else {
            return pair[LEFT].or(pair[RIGHT]);
        };
        pair[Side::from(self.nodes[right].is_due_before(&self.nodes[left]))]
    }
}
