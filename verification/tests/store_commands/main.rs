//! The commands that work on a store, through the binary.

mod inspect;
mod kill;
mod serve;
mod server;
