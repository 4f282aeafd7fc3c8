//! Each system call, made for real, against the exact images that it may leave.

use std::collections::BTreeSet;
use std::process::Command;
use std::{fs, thread};

use crate::run::{Outcome, Sandbox, python, shell};

/// Every script starts with `f`, which holds `old`, open as `f`.
const PROLOGUE: &str = "from os import *\nf = open('f', O_RDWR)";

/// Lists an image in which the script had ended. `_` is a zero, and `?` stands for garbage.
const LIST: &str = r#"
    test -s "$PAGEPROOF_STDOUT" || exit 0
    echo "$(find . -type f | sort | while read -r path; do
        printf '%s=%s ' "${path#./}" "$(tr '\0' _ <"$path" | tr -c 'a-z_' '?')"
    done)" >>"$TMPDIR/../images""#;

fn run(sandbox: &Sandbox, flags: &[&str], script: &str) -> Outcome {
    let script = format!("{PROLOGUE}\n{script}\nprint('done')");
    sandbox.crash(flags, LIST, &python(&script))
}

fn images_with(flags: &[&str], script: &str) -> Vec<String> {
    let sandbox = Sandbox::with_old_file();
    fs::write(sandbox.path("outside"), "far").unwrap();
    run(&sandbox, flags, script).assert_held("exhausted");
    let listed = sandbox.read("images");
    let tidy = |line: &str| match line.contains('?') {
        true => "garbage".to_owned(),
        false => line.trim().to_owned(),
    };
    Vec::from_iter(listed.lines().map(tidy).collect::<BTreeSet<_>>())
}

fn images(script: &str) -> Vec<String> {
    images_with(&[], script)
}

#[test]
fn a_write_is_durable_once_something_syncs_its_file() {
    assert_eq!(images("write(f, b'new')"), ["f=new", "f=old"]);
    let of_the_directory = "write(f, b'new'); fsync(open('.', 0))";
    assert_eq!(images(of_the_directory), ["f=new", "f=old"]);
    for sync in ["fsync(f)", "fdatasync(f)", "fsync(open('f', O_RDONLY))"] {
        assert_eq!(images(&format!("write(f, b'new'); {sync}")), ["f=new"]);
    }
    for sync in ["sync()", "system('sync --file-system .')"] {
        assert_eq!(images(&format!("write(f, b'new'); {sync}")), ["f=new"]);
    }
}

#[test]
fn a_synchronous_write_needs_no_sync() {
    for write in [
        "write(open('f', O_WRONLY | O_SYNC), b'newer')",
        "write(open('f', O_WRONLY | O_DSYNC), b'newer')",
        "pwritev(f, [b'ne', b'wer'], 0, RWF_DSYNC)",
    ] {
        assert_eq!(images(write), ["f=newer"], "{write}");
    }
}

#[test]
fn an_append_may_leave_zeros_and_except_on_ext4_garbage() {
    let append = "pwrite(open('f', O_WRONLY | O_APPEND), b'erst', 0)";
    let expected = ["f=old", "f=old____", "f=olderst", "garbage"];
    assert_eq!(images(append), expected);
    assert_eq!(images_with(&["--disk", "ext4"], append), expected[..3]);
}

#[test]
fn a_write_tears_between_sectors() {
    let torn = images_with(&["--sector-size", "2"], "write(f, b'new')");
    assert_eq!(torn, ["f=ned", "f=new", "f=old", "f=olw"]);
}

#[test]
fn duplicates_and_children_share_a_position() {
    let script = "
read(f, 1)
write(dup(f), b'a')
if fork() == 0:
    writev(dup2(f, 20), [b'b', b'c'])
    _exit(0)
wait()
lseek(f, 1, SEEK_CUR)
write(f, b'd')
fsync(f)";
    assert_eq!(images(script), ["f=oabc_d"]);
}

#[test]
fn appends_that_race_are_put_in_their_real_order() {
    let script = "
import os, threading
f = os.open('f', os.O_WRONLY | os.O_APPEND)
def append(name):
    for count in range(100):
        os.write(f, b'%d.%d ' % (name, count))
for name in range(4):
    threading.Thread(target=append, args=[name]).start()";
    let outcome = Sandbox::with_old_file().crash(&["--images", "20"], "true", &python(script));
    outcome.assert_held("sampled");
    assert_eq!(outcome.result["bounds"]["calls"], 400);
}

#[test]
fn a_change_of_size_can_be_lost() {
    assert_eq!(images("open('f', O_WRONLY | O_TRUNC)"), ["f=", "f=old"]);
    assert_eq!(images("truncate('f', 1)"), ["f=o", "f=o__", "f=old"]);
    assert_eq!(images("ftruncate(f, 4)"), ["f=old", "f=old_"]);
    assert_eq!(images("posix_fallocate(f, 2, 3)"), ["f=old", "f=old__"]);
    let hole = "from ctypes import *; CDLL(None).fallocate(f, 3, c_int64(1), c_int64(1))";
    assert_eq!(images(hole), ["f=o_d", "f=old"]);
}

#[test]
fn a_name_is_durable_once_its_own_directory_is_synced() {
    assert_eq!(images("link('f', 'g'); fsync(f)"), ["f=old", "f=old g=old"]);
    assert_eq!(images("unlink('f')"), ["", "f=old"]);
    let moved = "mkdir('sub'); fsync(open('.', 0)); chdir('sub'); rename('../f', 'g')";
    assert_eq!(images(moved), ["f=old", "sub/g=old"]);
    let synced = format!("{moved}; fsync(open('.', 0))");
    assert_eq!(images(&synced), ["sub/g=old"]);
}

#[test]
fn a_file_made_without_a_name_is_followed_to_its_link() {
    let script = "
t = open('.', O_TMPFILE | O_WRONLY)
write(t, b'new')
fsync(t)
link(f'/proc/self/fd/{t}', 'g', dst_dir_fd=open('.', 0))";
    assert_eq!(images(script), ["f=old", "f=old g=new"]);
}

#[test]
fn a_symbolic_link_is_followed() {
    let script = "symlink('.', 'here'); sync(); rename('here/f', 'here/here/g')";
    assert_eq!(images(script), ["f=old", "g=old"]);
}

#[test]
fn a_descriptor_follows_its_file_and_not_its_name() {
    let linked = "link('f', 'g'); rename('f', 'h'); sync(); write(f, b'new')";
    assert_eq!(images(linked), ["g=new h=new", "g=old h=old"]);
    let replaced =
        "unlink('f'); write(open('f', O_WRONLY | O_CREAT), b'a'); write(f, b'b'); sync()";
    assert_eq!(images(replaced), ["f=a"]);
}

#[test]
fn what_the_kernel_copies_is_a_write_like_any_other() {
    assert_eq!(images("copy_file_range(f, f, 1, 0, 2)"), ["f=old", "f=olo"]);
    let sent = "sendfile(f, open(environ['TMPDIR'] + '/../outside', 0), 1, 2)";
    assert_eq!(images(sent), ["f=ard", "f=old"]);
}

#[test]
fn a_writable_mapping_is_inconclusive_unless_its_file_is_ignored() {
    let script = "import mmap; mmap.mmap(f, 3)[:] = b'new'; link('g', 'h')";
    let sandbox = Sandbox::with_old_file();
    fs::write(sandbox.path("dir/g"), "").unwrap();
    run(&sandbox, &[], script).assert_inconclusive("f has a writable shared mapping");
    run(&sandbox, &["--ignore", "f*"], script).assert_held("exhausted");
    assert!(!sandbox.read("images").contains("f="));
}

#[test]
fn a_call_that_is_not_followed_is_inconclusive() {
    let refused = |call: &str, words| {
        let script = format!("write(f, b'new'); import ctypes; libc = ctypes.CDLL(None); {call}");
        run(&Sandbox::with_old_file(), &[], &script).assert_inconclusive(words);
    };
    refused("libc.unshare(0x400)", "unshare");
    refused("chmod('/proc/self/cwd/f', 0o600)", "a link in /proc");
}

#[test]
fn a_call_that_is_newer_than_strace_is_not_passed_over() {
    // `fchmodat2`, there and back. A kernel without it needs the older call.
    let script = "import ctypes; old = stat('f').st_mode & 0o777
for mode in 0o700, old: ctypes.CDLL(None).syscall(452, -100, b'f', mode, 0) and chmod('f', mode)";
    let script = format!("{PROLOGUE}\nwrite(f, b'new'); {script}");
    let outcome = Sandbox::with_old_file().crash(&[], "test ! -x f", &python(&script));
    match outcome.exit {
        3 => outcome.assert_says("this strace does not know it"),
        _ => outcome.assert_broke("verify", "chmod of f to 700"),
    }
}

#[test]
fn a_file_that_comes_from_outside_is_inconclusive() {
    let script = "close(open('../t', O_CREAT)); rename('../t', 'f')";
    run(&Sandbox::with_old_file(), &[], script).assert_inconclusive("f came from outside");
}

#[test]
fn a_record_that_does_not_give_the_real_directory_is_inconclusive() {
    // A process that strace does not follow is handed the path, and writes there.
    let sandbox = Sandbox::with_old_file();
    let [path, done] = ["path", "done"].map(|name| sandbox.path(name));
    let made = Command::new("mkfifo").args([&path, &done]).status();
    assert!(made.unwrap().success());
    thread::spawn(move || {
        fs::write(fs::read_to_string(path).unwrap() + "/f", "new").unwrap();
        fs::write(done, "").unwrap();
    });
    let script = r#"printf %s "$PWD" >"$TMPDIR/../path"; cat "$TMPDIR/../done""#;
    let outcome = sandbox.crash(&[], "true", &shell(script));
    outcome.assert_inconclusive("does not give f as it really ended");
}
