//! What the driver tells the judge: each call that it makes, and what came of it.

use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;
use std::sync::Arc;

use pageproof::{Error, Place, Stats};

use super::{Action, Contents, Page, Step, Value, show};
use crate::checked::Note;
use crate::engine::Damage;

pub enum StoreNote {
    Began(Call),
    Ended(Call, Outcome),
    /// Taken between blocks, while no step runs.
    Observed(Box<Observation>),
    /// What follows is the scenario's doing, and not the stack's.
    Harming(Damage),
}

impl Note for StoreNote {
    fn begins_something(&self) -> bool {
        matches!(self, Self::Began(_))
    }

    fn line(&self) -> Option<usize> {
        match self {
            Self::Began(Call::Step(step)) | Self::Ended(Call::Step(step), _) => {
                Some(step.line).filter(|&line| line > 0)
            }
            _ => None,
        }
    }
}

#[derive(Clone)]
pub enum Call {
    Fsck,
    Open,
    /// Reads every page of every file.
    Survey,
    Step(Arc<Step>),
    Close,
}

impl Call {
    pub fn action(&self) -> Option<&Action> {
        match self {
            Self::Step(step) => Some(&step.action),
            _ => None,
        }
    }
}

pub enum Outcome {
    /// What it read, and which pages it really changed.
    Done {
        saw: Vec<(Page, Value)>,
        changed: Vec<Page>,
    },
    Surveyed(Contents),
    Failed(Failure),
}

pub struct Failure {
    pub kind: FailureKind,
    /// Whether the change may have been stored all the same.
    pub is_unknown: bool,
    pub message: String,
}

#[derive(PartialEq)]
pub enum FailureKind {
    Io,
    Damaged(PathBuf, Place),
    OutOfMemory,
    PoolClaimed,
    Full,
    NotCached,
    Planned,
    Mismatch,
    Other,
}

/// What `fail backend` makes the backend say.
#[derive(Debug, thiserror::Error)]
#[error("the scenario told it to")]
pub struct PlannedFailure;

/// A table's records and indexes do not agree. It travels as [`Error::Backend`], the one error
/// that can carry a type of ours.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Mismatch(pub String);

pub struct Observation {
    pub stats: Stats,
    pub files: usize,
    pub frames: Option<usize>,
    pub object_bytes: u64,
}

impl Outcome {
    pub const DONE: Self = Self::Done {
        saw: Vec::new(),
        changed: Vec::new(),
    };

    pub fn failure(&self) -> Option<&Failure> {
        match self {
            Self::Failed(failure) => Some(failure),
            _ => None,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let cause = match &error {
            Error::Stopped(cause) | Error::Unknown(cause) => cause,
            other => other,
        };
        Self {
            kind: match cause {
                Error::Io { .. } => FailureKind::Io,
                Error::Damaged(damage) => FailureKind::Damaged(damage.path.clone(), damage.place),
                Error::OutOfMemory(_) => FailureKind::OutOfMemory,
                Error::PoolClaimed { .. } => FailureKind::PoolClaimed,
                Error::Full { .. } => FailureKind::Full,
                Error::NotCached { .. } => FailureKind::NotCached,
                Error::Backend(cause) if cause.is::<PlannedFailure>() => FailureKind::Planned,
                Error::Backend(_) => FailureKind::Mismatch,
                _ => FailureKind::Other,
            },
            is_unknown: matches!(error, Error::Unknown(_)),
            message: match &error {
                Error::Backend(cause) if cause.is::<Mismatch>() => cause.to_string(),
                _ => error.to_string(),
            },
        }
    }
}

impl Display for Call {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fsck => write!(f, "fsck"),
            Self::Open => write!(f, "open"),
            Self::Survey => write!(f, "read every page"),
            Self::Step(step) => write!(f, "{}", step.action),
            Self::Close => write!(f, "close"),
        }
    }
}

impl Display for StoreNote {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Began(call) => write!(f, "{call} ..."),
            Self::Ended(call, Outcome::Done { saw, .. }) if saw.is_empty() => write!(f, "{call}"),
            Self::Ended(call, Outcome::Done { saw, .. }) => {
                write!(f, "{call}: saw {}", show::values(saw))
            }
            Self::Ended(call, Outcome::Surveyed(all)) => {
                write!(f, "{call}: saw {}", show::contents(all))
            }
            Self::Ended(call, Outcome::Failed(failure)) => write!(f, "{call}: {}", failure.message),
            Self::Observed(_) => Ok(()),
            Self::Harming(damage) => write!(f, "{damage}"),
        }
    }
}
