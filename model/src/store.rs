//! A transactional store of pages, and what of it may survive a crash.
//!
//! A [`Store`] is one state that the real store may be in: what readers see, and what a crash right
//! now would leave. Each operation returns the states that may follow. It returns several where the
//! real store has a choice, and none where one of the store's promises rules this state out.

use std::collections::BTreeMap;

/// How long a delayed commit may stay unsynced.
pub const SYNC_INTERVAL_MS: u64 = 1000;

/// The pages that hold something, by file and number. Every other page is blank.
pub type Contents<F, V> = BTreeMap<(F, u64), V>;

/// What one transaction does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Change<F, V> {
    /// Sets pages. `None` blanks one.
    Write(Vec<((F, u64), Option<V>)>),
    /// Blanks the pages of a file from this number on. Deleting a file truncates it to nothing.
    Truncate(F, u64),
}

impl<F: Ord + Clone, V: Clone> Change<F, V> {
    fn applied_to(&self, contents: &Contents<F, V>) -> Contents<F, V> {
        let mut contents = contents.clone();
        match self {
            Self::Write(pages) => {
                for (page, value) in pages.iter().cloned() {
                    match value {
                        Some(value) => contents.insert(page, value),
                        None => contents.remove(&page),
                    };
                }
            }
            Self::Truncate(file, from) => contents.retain(|(f, page), _| f != file || page < from),
        }
        contents
    }
}

/// One possible state of a store.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Store<F, V> {
    visible: Contents<F, V>,
    after_crash: Contents<F, V>,
    /// The age of the oldest commit that a crash would lose. It would lose all later ones too.
    lost_for_ms: Option<u64>,
}

impl<F: Ord + Clone, V: Clone> Store<F, V> {
    /// A store that was just opened, with all of `contents` durable.
    pub fn new(contents: Contents<F, V>) -> Self {
        Self {
            visible: contents.clone(),
            after_crash: contents,
            lost_for_ms: None,
        }
    }

    /// What readers see.
    pub fn visible(&self) -> &Contents<F, V> {
        &self.visible
    }

    /// What recovery would find.
    pub fn after_crash(&self) -> &Contents<F, V> {
        &self.after_crash
    }

    /// A durable commit.
    pub fn commit(&self, change: &Change<F, V>) -> Option<Self> {
        self.sync().map(|store| Self {
            visible: change.applied_to(&store.visible),
            after_crash: change.applied_to(&store.after_crash),
            lost_for_ms: None,
        })
    }

    /// A delayed commit: a crash may keep it, unless it loses an earlier one.
    pub fn commit_delayed(&self, change: &Change<F, V>) -> Vec<Self> {
        let lost = Self {
            visible: change.applied_to(&self.visible),
            after_crash: self.after_crash.clone(),
            lost_for_ms: self.lost_for_ms.or(Some(0)),
        };
        self.commit(change).into_iter().chain([lost]).collect()
    }

    /// A commit that a failed write or sync cut short. No reader sees it, but recovery may find it.
    pub fn commit_unknown(&self, change: &Change<F, V>) -> Vec<Self> {
        let stored = self.sync().map(|store| Self {
            after_crash: change.applied_to(&store.after_crash),
            ..store
        });
        stored.into_iter().chain([self.clone()]).collect()
    }

    /// The state after a sync of the log, or `None` if a crash would still lose a commit, which a
    /// sync rules out.
    pub fn sync(&self) -> Option<Self> {
        self.lost_for_ms.is_none().then(|| self.clone())
    }

    /// The state after `ms` have passed, or `None` if a commit would then have stayed unsynced for
    /// [`SYNC_INTERVAL_MS`].
    pub fn tick(&self, ms: u64) -> Option<Self> {
        let lost_for_ms = self.lost_for_ms.map(|age| age.saturating_add(ms));
        (lost_for_ms.is_none_or(|age| age < SYNC_INTERVAL_MS)).then(|| Self {
            lost_for_ms,
            ..self.clone()
        })
    }
}
