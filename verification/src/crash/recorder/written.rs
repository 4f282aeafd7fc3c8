//! Recordings from traces that a test or the fuzzer wrote, with no real program behind them.
//!
//! They are like strace's, with plain text in place of hex. The recorded directory is `/d`, which
//! starts empty and is where the program runs, and stdout is `pipe:[1]`.

use std::path::Path;

use anyhow::Result;

use super::kernel::Kernel;
use super::mirror::Mirror;
use super::{Recording, Scope, Snapshot, strace};

/// Stands before each absolute path, so that no trace leads to a real file.
const NOWHERE: &str = "/dev/null/nowhere";

pub fn record(trace: &str) -> Result<Recording> {
    let mirror = follow(trace)?;
    let last = mirror.snapshot();
    Ok(mirror.into_recording(&last))
}

pub(super) fn follow(trace: &str) -> Result<Mirror> {
    let root = Path::new(NOWHERE).join("d");
    let mirror = Mirror::new(&root, &Snapshot::default(), Scope::posix());
    let kernel = Kernel::new(mirror, root, 0o022, "pipe:[1]".into());
    strace::follow(&mut in_hex(trace).as_bytes(), kernel)
}

fn in_hex(trace: &str) -> String {
    let mut spelled = String::new();
    // Hex that was there already could spell a real path.
    let mut characters = trace.chars().filter(|&c| c != '\\');
    while let Some(character) = characters.next() {
        let follows_descriptor = spelled.ends_with(|c: char| c.is_ascii_alphanumeric());
        spelled.push(character);
        let end = match character {
            '"' => '"',
            '<' if follows_descriptor => '>',
            _ => continue,
        };
        let mut text: String = characters.by_ref().take_while(|&c| c != end).collect();
        if text.starts_with('/') {
            text.insert_str(0, NOWHERE);
        }
        spelled.extend(text.bytes().map(|byte| format!("\\x{byte:02x}")));
        spelled.push(end);
    }
    spelled
}
