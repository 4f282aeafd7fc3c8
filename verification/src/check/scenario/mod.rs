//! Scenarios: what they say, how they are read and made up, and how they drive the stack.

mod builtin;
mod generate;
pub mod injections;
pub mod layout;
mod notes;
mod parse;
#[cfg(test)]
mod parse_tests;
mod print;
pub mod script;
pub mod show;
mod smaller;
mod steps;
mod syntax;
mod validate;

pub use builtin::{MARKS, builtin};
pub use generate::generate;
pub use notes::{
    Call, CallFailure, Counters, FailureKind, InjectedFailure, Limit, Mismatch, Outcome, StoreNote,
    WRITE_CACHED, WRITE_STORED,
};
pub use parse::{MAX_FILE_BYTES, ParseError, parse};
pub use script::{LOG_DIR, STORE_DIR, Script};
pub use smaller::smaller;
pub use syntax::{
    Action, Block, Contents, OBJECT_BYTES_PER_LETTER, OBJECT_CLUSTER, OBJECTS, ObjectStep, Page,
    Request, Restart, Scenario, Step, Table, Text, Value, Verb, object_place, priority_place,
};
pub use validate::EMPTY_CLUSTER_PAGES;
