//! States that real ext4 has left, and states that it cannot leave.

use std::fs;

use crate::run::{Outcome, Sandbox, python};

const CALLS: &str = "
import os
B = 4096
def fd(path): return os.open(path, os.O_RDONLY if path == '.' else os.O_RDWR | os.O_CREAT)
def write(path, letter): os.pwrite(fd(path), letter * B, 0)
";

/// `f` starts as two blocks of `o`, and `g` as one. The verify command rejects just the images in
/// which each of the named files holds the given runs of bytes.
fn reject(disk: &str, calls: &str, state: &[(&str, &[(u8, usize)])]) -> Outcome {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("dir/f"), [b'o'; 8192]).unwrap();
    fs::write(sandbox.path("dir/g"), [b'o'; 4096]).unwrap();
    let mut verify = "false".to_owned();
    for (name, runs) in state {
        let bytes = runs.iter().flat_map(|&(byte, count)| vec![byte; count]);
        fs::write(sandbox.path(name), Vec::from_iter(bytes)).unwrap();
        verify += &format!(" || ! cmp -s {name} '{}'", sandbox.path(name).display());
    }
    let script = format!("{CALLS}{calls}");
    // The states are whole blocks. Two sectors to a block still tear, in far fewer ways than eight.
    let flags = ["--disk", disk, "--sector-size", "2048"];
    sandbox.crash(&flags, &verify, &python(&script))
}

#[track_caller]
fn assert_found_on_both(calls: &str, state: &[(&str, &[(u8, usize)])], words: &str) {
    for disk in ["ext4", "posix"] {
        reject(disk, calls, state).assert_broke("verify", words);
    }
}

#[test]
fn a_file_that_is_renamed_into_place_may_hold_zeros() {
    for first in ["", "os.posix_fallocate(fd('t'), 0, B);"] {
        let calls = format!("{first}write('t', b'n'); os.rename('t', 'f'); os.fsync(fd('.'))");
        assert_found_on_both(&calls, &[("f", &[(0, 4096)])], "write to t");
    }
}

#[test]
fn fdatasync_does_not_commit_a_rename_and_fsync_does() {
    let calls = |sync: &str| {
        format!(
            "write('t', b'n'); os.fsync(fd('t')); os.rename('t', 'f'); os.{sync}(fd('f')); \
             write('g', b'z'); os.fdatasync(fd('g'))"
        )
    };
    let state: [(_, &[_]); 2] = [("f", &[(b'o', 8192)]), ("g", &[(b'z', 4096)])];
    assert_found_on_both(&calls("fdatasync"), &state, "the rename of t to f");
    reject("ext4", &calls("fsync"), &state).assert_held("exhausted");
}

#[test]
fn data_may_arrive_before_an_earlier_resizing() {
    let calls = "os.truncate('f', 3 * B); write('f', b'n')";
    let state: [(_, &[_]); 1] = [("f", &[(b'n', 4096), (b'o', 4096)])];
    assert_found_on_both(calls, &state, "the resizing of f");
}

#[test]
fn a_shrunk_file_may_keep_its_size_with_the_rest_of_the_block_zeroed() {
    for (size, after) in [(100, 4096), (4196, 0)] {
        let state: [(_, &[_]); 1] = [("f", &[(b'o', size), (0, 3996), (b'o', after)])];
        let calls = format!("os.truncate('f', {size})");
        assert_found_on_both(&calls, &state, "the resizing of f");
    }
}
