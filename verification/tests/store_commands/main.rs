//! The commands that work on a store, through the binary.

mod clusters;
#[allow(dead_code)]
#[path = "../command/mod.rs"]
mod command;
mod inspect;
mod kill;
mod objects;
mod serve;
mod server;
