//! Call sites, and the ways in which sabotage can weaken one.

use std::cell::Cell;
use std::fmt;
use std::panic::Location;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub type Place = &'static Location<'static>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weakening {
    SkipFileSync,
    SkipDirSync,
    DropWakeUp,
    WaitingTryLock,
    SwallowError,
    Ordering,
}

impl fmt::Display for Weakening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Site {
    pub file: String,
    pub line: u32,
    pub kind: Weakening,
}

impl Site {
    /// `None` for a call that the engine itself makes.
    pub fn at(place: Place, kind: Weakening) -> Option<Self> {
        (!is_engine_source(place.file())).then(|| Self {
            file: short_path(place.file()).to_owned(),
            line: place.line(),
            kind,
        })
    }

    pub fn is(&self, place: Place, kind: Weakening) -> bool {
        self.kind == kind && self.line == place.line() && self.file == short_path(place.file())
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Whether a source file is one of this crate's, wherever Cargo unpacked it.
pub fn is_engine_source(file: &str) -> bool {
    let sources = Path::new(file!())
        .ancestors()
        .find(|dir| dir.ends_with("src"));
    sources.is_some_and(|sources| Path::new(file).starts_with(sources))
}

/// The path within its crate, wherever Cargo unpacked that.
pub fn short_path(file: &str) -> &str {
    match file.rfind("/src/") {
        Some(slash) if file.starts_with('/') => &file[slash + 1..],
        _ => file,
    }
}

pub fn show_place(place: Place) -> String {
    format!("{}:{}", short_path(place.file()), place.line())
}

// All of a checker's threads share this, since they take turns on one real thread.
thread_local!(static NEXT_PLACE: Cell<Option<Place>> = const { Cell::new(None) });

/// Notes the call that the running thread is about to make, in case it is preempted there.
pub fn approach(place: Option<Place>) {
    NEXT_PLACE.set(place);
}

pub fn next_place() -> Option<Place> {
    NEXT_PLACE.take()
}
