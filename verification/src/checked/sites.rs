//! Call sites, and the ways in which sabotage can weaken one.

use std::cell::Cell;
use std::fmt;
use std::panic::Location;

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
    /// `None` for a call that the checks themselves make.
    pub fn at(place: Place, kind: Weakening) -> Option<Self> {
        let own_sources = file!().strip_suffix("checked/sites.rs")?;
        (!place.file().starts_with(own_sources)).then(|| Self {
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
