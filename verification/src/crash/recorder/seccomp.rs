//! Makes strace see the system calls that are newer than it is.
//!
//! strace's own seccomp filter tests system calls in groups of 32, and lets the unknown ones in its
//! last group through untraced. strace 6.1 misses `fchmodat2` in this way.

use std::process::Command;

use anyhow::Result;

use crate::process::supervised::Supervised;

/// Starts strace under a filter that hands each newer call to the tracer. strace itself has no
/// tracer, so its own newer calls fail with `ENOSYS`, as they would on an older kernel.
#[cfg(target_os = "linux")]
pub fn spawn(strace: &mut Command) -> Result<Supervised> {
    use seccompiler::{SeccompAction, apply_filter, sock_filter};

    /// The first number that a strace with `--seccomp-bpf` may not know, on every processor.
    const FIRST_NEWER_CALL: u32 = 436;
    const LOAD_WORD: u16 = 0x20;
    const JUMP_IF_AT_LEAST: u16 = 0x35;
    const RETURN: u16 = 0x06;

    let step = |code, k, jf| sock_filter { code, jt: 0, jf, k };
    let filter = [
        step(LOAD_WORD, 0, 0),
        step(JUMP_IF_AT_LEAST, FIRST_NEWER_CALL, 1),
        step(RETURN, SeccompAction::Trace(0).into(), 0),
        step(RETURN, SeccompAction::Allow.into(), 0),
    ];
    // A filter can never be taken off a thread, so a throwaway thread does the spawning.
    std::thread::scope(|scope| {
        let spawning = scope.spawn(|| {
            // Where there are no filters, strace has none either, and stops at every call.
            let _ = apply_filter(&filter);
            Supervised::spawn(strace)
        });
        spawning.join().expect("spawning does not panic")
    })
}

#[cfg(not(target_os = "linux"))]
pub fn spawn(strace: &mut Command) -> Result<Supervised> {
    Supervised::spawn(strace)
}
