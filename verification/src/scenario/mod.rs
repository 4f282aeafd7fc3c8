//! Scenarios: what they say, how they are read and made up, and how they drive the stack.

mod builtin;
mod drive;
mod generate;
mod lanes;
pub mod layout;
mod notes;
mod parse;
mod script;
mod smaller;
mod steps;
mod syntax;

pub use builtin::{MARKS, builtin};
pub use drive::drive;
pub use generate::generate;
pub use notes::{Call, Failure, FailureKind, Observation, Outcome, StoreNote};
pub use parse::{MAX_FILE_BYTES, ParseError, parse};
pub use script::{LOG_DIR, STORE_DIR, Script};
pub use smaller::smaller;
pub use syntax::{Action, Block, Contents, Page, Restart, Scenario, Step, Text, Value, show};
