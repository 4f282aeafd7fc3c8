//! Disk calls that fail, and the eviction of what a failed sync has dropped.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CallKind {
    /// Reading, listing, measuring, or opening what exists.
    Read,
    /// Writing or resizing.
    Write,
    Sync,
    DirSync,
    /// Creating, renaming or removing.
    Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FaultKind {
    /// The call fails and does nothing.
    Eio,
    Enospc,
    /// Half of a write gets through before the disk is full.
    Short,
    /// A sync fails, and the kernel forgets that the data was never written.
    Drop,
    /// A read succeeds, but the kernel has evicted the dropped data, so it shows the old bytes.
    Evict,
}

impl CallKind {
    pub const ALL: [Self; 5] = [
        Self::Read,
        Self::Write,
        Self::Sync,
        Self::DirSync,
        Self::Name,
    ];

    /// The ways in which it can return an error.
    pub fn faults(self) -> &'static [FaultKind] {
        match self {
            Self::Read | Self::DirSync => &[FaultKind::Eio],
            Self::Write => &[FaultKind::Eio, FaultKind::Enospc, FaultKind::Short],
            Self::Sync => &[FaultKind::Eio, FaultKind::Drop],
            Self::Name => &[FaultKind::Eio, FaultKind::Enospc],
        }
    }
}

impl FaultKind {
    pub fn error(self) -> io::Error {
        io::Error::from_raw_os_error(match self {
            Self::Eio | Self::Drop => 5,
            Self::Enospc | Self::Short => 28,
            Self::Evict => unreachable!("an eviction fails no call"),
        })
    }
}

impl fmt::Display for CallKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Lets `after` calls of one kind succeed, and fails the next. For [`FaultKind::Evict`], only the
/// reads of a file that shows dropped data count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub call: CallKind,
    pub kind: FaultKind,
    pub after: usize,
    /// An engine injects one fault in an incarnation, so a [`FaultKind::Drop`] brings its eviction
    /// along.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evict_after: Option<usize>,
}

impl Fault {
    pub const fn new(call: CallKind, kind: FaultKind, after: usize) -> Self {
        Self {
            call,
            kind,
            after,
            evict_after: None,
        }
    }

    /// The same fault with its eviction one read later, if it has one.
    pub fn with_later_eviction(mut self) -> Option<Self> {
        match self.kind {
            FaultKind::Evict => self.after += 1,
            _ => *self.evict_after.as_mut()? += 1,
        }
        Some(self)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "fail {} {}", self.call, self.kind)?;
        if self.after > 0 {
            write!(f, " after {}", self.after)?;
        }
        Ok(())
    }
}

/// A call that was made, and so could be made to fail.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub kind: CallKind,
    /// Whether sabotage would hide its failure.
    pub is_swallowed: bool,
}

/// The workload's number for a fault that it has asked for. An engine's fault has none.
type Injection = Option<usize>;

#[derive(Default)]
pub struct FaultPlan {
    armed: Vec<(Fault, Injection)>,
    /// How many more reads may show dropped data. With `None` the kernel never evicts it.
    eviction: Option<(usize, Injection)>,
    /// The workload's faults that have failed a call or evicted data.
    pub struck: Vec<usize>,
}

impl FaultPlan {
    /// Of two evictions, the one that is due later replaces the other.
    pub fn arm(&mut self, fault: Fault, injection: Injection) {
        let reads = if fault.kind == FaultKind::Evict {
            Some(fault.after)
        } else {
            self.armed.push((fault, injection));
            fault.evict_after
        };
        if reads >= self.eviction.map(|(reads, _)| reads) {
            self.eviction = reads.map(|reads| (reads, injection));
        }
    }

    /// Counts a read or a write of a file, and says whether its dropped data is evicted first.
    /// Only such a call can tell, so an eviction that is due waits for the next one.
    pub fn evicts(&mut self, call: CallKind, shows_dropped_data: impl FnOnce() -> bool) -> bool {
        let Some((reads, injection)) = self.eviction.filter(|_| shows_dropped_data()) else {
            return false;
        };
        if reads == 0 {
            self.struck.extend(injection);
        } else if call == CallKind::Read {
            self.eviction = Some((reads - 1, injection));
        }
        reads == 0
    }

    /// Counts a call, and says how it fails if it does. Of several faults that are due at one
    /// call, the last one strikes and the others are lost.
    pub fn strike(&mut self, call: CallKind) -> Option<FaultKind> {
        let mut due = None;
        self.armed.retain_mut(|(fault, injection)| {
            if fault.call != call {
                return true;
            }
            let Some(after) = fault.after.checked_sub(1) else {
                due = Some((fault.kind, *injection));
                return false;
            };
            fault.after = after;
            true
        });
        let (kind, injection) = due?;
        self.struck.extend(injection);
        Some(kind)
    }
}
