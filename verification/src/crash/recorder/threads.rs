//! What the kernel keeps for each thread: descriptors, a working directory, a umask and mappings.
//!
//! Closing is not followed. strace shows the path of each descriptor that is used, so a stale
//! entry is never mistaken for a recorded file, and a reused number is simply set again.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use pageproof_engine::disk::{Inode, SyncKind};

use super::syntax::{ThreadId, Value};

pub type Shared<T> = Rc<RefCell<T>>;

/// What POSIX calls an open file description, which `dup` and `fork` share.
#[derive(Default)]
pub struct OpenFile {
    /// `None` for a file that is not recorded.
    pub node: Option<Inode>,
    pub position: u64,
    pub appends: bool,
    /// The sync that follows each write.
    pub sync: Option<SyncKind>,
    /// The name of a pipe or a socket, which is known once it has been duplicated.
    pub pipe: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Thread {
    /// The id of the first thread of its process.
    pub process: ThreadId,
    descriptors: Shared<HashMap<u64, Shared<OpenFile>>>,
    pub directory: Shared<PathBuf>,
    pub umask: Shared<u32>,
    /// Shared, read-only mappings of recorded files, which `mprotect` could make writable.
    mappings: Shared<Vec<(Range<u64>, PathBuf)>>,
}

impl Thread {
    pub fn first(directory: PathBuf, umask: u32) -> Self {
        Self {
            process: 0,
            umask: Rc::new(umask.into()),
            descriptors: Shared::default(),
            directory: Rc::new(directory.into()),
            mappings: Shared::default(),
        }
    }

    pub fn child(&self, id: ThreadId, flags: Value) -> Self {
        let is_thread = flags.has("CLONE_THREAD");
        Self {
            process: if is_thread { self.process } else { id },
            descriptors: inherit(&self.descriptors, flags.has("CLONE_FILES")),
            directory: inherit(&self.directory, flags.has("CLONE_FS")),
            umask: inherit(&self.umask, flags.has("CLONE_FS")),
            mappings: inherit(&self.mappings, flags.has("CLONE_VM")),
        }
    }

    pub fn after_exec(&self) -> Self {
        Self {
            descriptors: inherit(&self.descriptors, false),
            mappings: Shared::default(),
            ..self.clone()
        }
    }

    /// A descriptor that was never seen to be opened is not one of a recorded file.
    pub fn open_file(&self, number: u64) -> Shared<OpenFile> {
        Rc::clone(self.descriptors.borrow_mut().entry(number).or_default())
    }

    pub fn install(&self, number: u64, open_file: Shared<OpenFile>) {
        self.descriptors.borrow_mut().insert(number, open_file);
    }

    pub fn follow_rename(&self, from: &Path, to: &Path) {
        let mut directory = self.directory.borrow_mut();
        if let Ok(below) = directory.strip_prefix(from) {
            *directory = to.join(below);
        }
    }

    /// Replaces whatever was mapped at `range`.
    pub fn map(&self, range: Range<u64>, recorded: Option<&Path>) {
        let mut mappings = self.mappings.borrow_mut();
        let remains = |(old, path): (Range<u64>, PathBuf)| {
            let below = old.start..old.end.min(range.start);
            let above = old.start.max(range.end)..old.end;
            [(below, path.clone()), (above, path)]
        };
        *mappings = (mappings.drain(..).flat_map(remains))
            .filter(|(part, _)| !part.is_empty())
            .chain(recorded.map(|path| (range.clone(), path.to_owned())))
            .collect();
    }

    pub fn mapped_at(&self, range: Range<u64>) -> Option<PathBuf> {
        (self.mappings.borrow().iter())
            .find(|(mapped, _)| mapped.start < range.end && range.start < mapped.end)
            .map(|(_, path)| path.clone())
    }
}

fn inherit<T: Clone>(part: &Shared<T>, is_shared: bool) -> Shared<T> {
    if is_shared {
        Rc::clone(part)
    } else {
        Rc::new(RefCell::clone(part))
    }
}
