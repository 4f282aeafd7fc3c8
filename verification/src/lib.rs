//! The engines that try to make the pageproof stack disagree with its model.

#[doc(hidden)]
pub mod cli;
mod config;
mod conform;
mod disk;
mod durability;
#[doc(hidden)]
pub mod fuzzing;
mod protocol;
mod record;
mod report;
mod simulate;
mod supervised;
mod text;
mod trace;
