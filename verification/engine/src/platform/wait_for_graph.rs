//! Who holds each lock and who waits for what, so that a deadlock can be explained.

use std::collections::BTreeMap;

use super::sites::{Place, show_place};

#[derive(Clone, Copy, PartialEq)]
pub enum Lock {
    /// A mutex cannot move while anyone holds it or waits for it.
    Mutex {
        address: usize,
        made_at: Place,
    },
    Latch {
        number: usize,
        mode: &'static str,
    },
}

#[derive(Clone, Copy)]
pub enum Awaited {
    Lock(Lock),
    Notification { condvar: usize, mutex: Lock },
    Thread(usize),
}

struct Hold {
    lock: Lock,
    thread: usize,
    place: Place,
}

#[derive(Default)]
pub struct WaitForGraph {
    /// By thread.
    waiting: BTreeMap<usize, (Awaited, Place)>,
    holds: Vec<Hold>,
}

impl Lock {
    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Latch { number, .. }, Self::Latch { number: other, .. }) => number == other,
            _ => self == other,
        }
    }
}

impl WaitForGraph {
    pub(super) fn begin(&mut self, thread: usize, awaited: Awaited, place: Place) {
        self.waiting.insert(thread, (awaited, place));
    }

    pub(super) fn end(&mut self, thread: usize) {
        self.waiting.remove(&thread);
    }

    pub(super) fn acquire(&mut self, thread: usize, lock: Lock, place: Place) {
        self.end(thread);
        self.holds.push(Hold {
            lock,
            thread,
            place,
        });
    }

    /// A latch's guard may have been handed to another thread.
    pub(super) fn release(&mut self, thread: usize, lock: Lock) {
        let holds = self.holds.iter().enumerate();
        let hold = (holds.filter(|(_, hold)| hold.lock == lock))
            .max_by_key(|(_, hold)| hold.thread == thread);
        if let Some((index, _)) = hold {
            self.holds.remove(index);
        }
    }

    pub(super) fn notify_all(&mut self, notified: usize) {
        for (awaited, _) in self.waiting.values_mut() {
            if let Awaited::Notification { condvar, mutex } = *awaited
                && condvar == notified
            {
                *awaited = Awaited::Lock(mutex);
            }
        }
    }

    /// A line for each thread that waits.
    pub fn explain(&self, names: &[String]) -> Vec<String> {
        let line = |(&thread, &(awaited, place)): (&usize, &(Awaited, Place))| {
            let what = match awaited {
                Awaited::Lock(lock) => format!("{}{}", name(lock), self.holders(lock, names)),
                Awaited::Notification { .. } => "a condition variable to be notified".into(),
                Awaited::Thread(other) => format!("{} to end", names[other]),
            };
            format!(
                "{} waits at {} for {what}",
                names[thread],
                show_place(place)
            )
        };
        self.waiting.iter().map(line).collect()
    }

    fn holders(&self, lock: Lock, names: &[String]) -> String {
        let holder = |hold: &Hold| {
            let mode = match hold.lock {
                Lock::Latch { mode, .. } => format!(" to {mode}"),
                Lock::Mutex { .. } => String::new(),
            };
            let (name, place) = (&names[hold.thread], show_place(hold.place));
            format!(", held{mode} by {name} since {place}")
        };
        let holds = self.holds.iter().filter(|hold| hold.lock.is(lock));
        holds.map(holder).collect()
    }
}

fn name(lock: Lock) -> String {
    match lock {
        Lock::Mutex { made_at, .. } => format!("the mutex made at {}", show_place(made_at)),
        Lock::Latch { number, mode } => format!("latch {number}, to {mode}"),
    }
}
