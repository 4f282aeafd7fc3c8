//! `pageproof crash` and `pageproof conform store`, run as a user runs them. Needs strace and
//! Python 3.
#![cfg(target_os = "linux")]

mod calls;
mod crash;
mod ext4;
mod known_answers;
mod modes;
mod output;
mod replay;
mod run;
mod store;
