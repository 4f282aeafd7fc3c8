//! The `pageproof` command, and the four tools behind it: `check`, `crash`, `conform` and
//! `simulate`. To test your own Rust code, depend on `pageproof-test`, which builds far less.

mod check;
#[doc(hidden)]
pub mod cli;
mod conform;
mod crash;
#[doc(hidden)]
pub mod fuzzing;
mod process;
mod simulate;

#[doc(hidden)]
pub use check::benchmarks;

/// The same items as in `pageproof-test`.
pub mod testbed {
    pub use pageproof_test::{Facts, Outcome, Testbed, Workload, platform};
}
