//! One page that a transaction holds: its pin, its latch and, for a write, what rollback needs.

use std::mem;
use std::sync::Arc;

use crate::cache::{Frame, Pin, ReadLatch, WriteLatch};
use crate::page::{Page, PageDiff};
use crate::platform::Platform;

/// Fields drop in order: the latch is released before the pin.
pub struct Held<'s, P: Platform> {
    pub access: Access<P>,
    pub pin: Pin<'s, P>,
}

pub enum Access<P: Platform> {
    Read(ReadLatch<P>),
    Write(Undoable<P>),
}

/// A write latch that rolls back on drop: it restores the page's old bytes before it is released.
pub struct Undoable<P: Platform> {
    pub page: WriteLatch<P>,
    /// The committed bytes, which the quick-read table may share. A commit takes them out, so that
    /// the drop has nothing to restore.
    pub before: Option<Arc<[u8]>>,
}

/// A latched page that differs from what it was.
pub struct Changed<'a, P: Platform> {
    pub frame: &'a Arc<Frame<P>>,
    pub page: &'a mut Page,
    pub diff: PageDiff,
}

impl<P: Platform> Held<'_, P> {
    pub fn page(&self) -> &Page {
        match &self.access {
            Access::Read(page) => page,
            Access::Write(undoable) => &undoable.page,
        }
    }

    pub fn is_for_writing(&self) -> bool {
        matches!(self.access, Access::Write(_))
    }

    pub fn changed(&mut self) -> Option<Changed<'_, P>> {
        let Access::Write(Undoable { page, before }) = &mut self.access else {
            return None;
        };
        let (frame, diff) = (
            &self.pin.frame,
            PageDiff::between(before.as_ref()?, &page.data),
        );
        (!diff.is_empty()).then_some(Changed { frame, page, diff })
    }
}

impl<P: Platform> Undoable<P> {
    pub fn new(mut page: WriteLatch<P>, own_version: Arc<[u8]>) -> Self {
        let before = Some(mem::replace(&mut page.data, own_version));
        Self { page, before }
    }
}

impl<P: Platform> Drop for Undoable<P> {
    fn drop(&mut self) {
        if let Some(before) = self.before.take() {
            self.page.data = before;
        }
    }
}
