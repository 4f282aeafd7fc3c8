//! The commands that work on a store, through the binary.

mod clusters;
mod inspect;
mod kill;
mod objects;
mod serve;
mod server;
