//! Disk calls that fail.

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
}

impl CallKind {
    pub const ALL: [Self; 5] = [
        Self::Read,
        Self::Write,
        Self::Sync,
        Self::DirSync,
        Self::Name,
    ];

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

/// Lets `after` calls of one kind succeed, and fails the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub call: CallKind,
    pub kind: FaultKind,
    pub after: usize,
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

#[derive(Default)]
pub struct FaultPlan {
    armed: Vec<Fault>,
}

impl FaultPlan {
    pub fn arm(&mut self, fault: Fault) {
        self.armed.push(fault);
    }

    /// Counts a call, and says how it fails if it does.
    pub fn strike(&mut self, call: CallKind) -> Option<FaultKind> {
        let mut struck = None;
        self.armed.retain_mut(|fault| {
            if fault.call != call {
                return true;
            }
            let Some(after) = fault.after.checked_sub(1) else {
                struck = Some(fault.kind);
                return false;
            };
            fault.after = after;
            true
        });
        struck
    }
}
