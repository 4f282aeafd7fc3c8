//! The numbers that name a policy's queues and entries.

use std::num::NonZeroU32;

/// A queue's place in its policy's layout.
pub(super) type QueueId = usize;

/// Where an entry lives. Valid until the entry is forgotten.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slot(NonZeroU32);

impl Slot {
    pub(super) fn at(position: usize) -> Self {
        let number = u32::try_from(position + 1).ok().and_then(NonZeroU32::new);
        Self(number.expect("fewer than 2^32 keys"))
    }

    pub(super) fn position(self) -> usize {
        self.0.get() as usize - 1
    }
}
