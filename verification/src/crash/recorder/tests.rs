//! The interleavings and oddities that a real run cannot be made to show on demand.

use std::collections::BTreeSet;

use pageproof_engine::disk::{ImageLimits, Images, Node};

use super::snapshot::{Data, Item};
use super::*;

/// Makes a durable file `f` that holds `old`, as descriptor 3, and starts thread 2.
const PROLOGUE: &str = r#"1 openat(AT_FDCWD</d>, "f", O_RDWR|O_CREAT, 0644) = 3</d/f>
1 write(3</d/f>, "old", 3) = 3
1 sync() = 0
1 clone(child_stack=0x1, flags=CLONE_VM|CLONE_FS|CLONE_FILES|CLONE_THREAD) = 2
"#;

fn record(lines: &[&str]) -> anyhow::Result<Recording> {
    written::record(&format!("{PROLOGUE}{}\n", lines.join("\n")))
}

/// What a power loss at the end may leave, as `path=text ...`.
fn images(lines: &[&str]) -> Vec<String> {
    let recording = record(lines).unwrap();
    let disk = recording.disk_at(recording.events.len());
    let (subsets, seed) = (64, 0);
    let limits = ImageLimits { subsets, seed };
    let show = |(path, node): (PathBuf, &Node)| match node {
        Node::File(file) => format!("{}={}", path.display(), file.to_vec().escape_ascii()),
        Node::Directory(_) => format!("{}/", path.display()),
    };
    let images = Images::of(&disk, limits).losses.into_iter().map(|loss| {
        let image = disk.after_power_loss(&loss);
        Vec::from_iter(image.cache().walk().into_iter().map(show)).join(" ")
    });
    Vec::from_iter(images.collect::<BTreeSet<_>>())
}

#[test]
fn a_sync_covers_only_writes_that_ended_before_it_began() {
    let write = r#"2 pwrite64(3</d/f>, "new", 3, 0 <unfinished ...>"#;
    let written = "2 <... pwrite64 resumed>) = 3";
    let sync = "1 fsync(3</d/f> <unfinished ...>";
    let synced = "1 <... fsync resumed>) = 0";
    assert_eq!(images(&[write, written, sync, synced]), ["f=new"]);
    for overlap in [
        [write, sync, written, synced],
        [write, sync, synced, written],
        [sync, write, written, synced],
    ] {
        assert_eq!(images(&overlap), ["f=new", "f=old"], "{overlap:#?}");
    }
}

#[test]
fn a_sync_that_fails_or_never_returns_covers_nothing() {
    let write = r#"1 pwrite64(3</d/f>, "new", 3, 0) = 3"#;
    for sync in [
        "2 fsync(3</d/f>) = -1 EIO (Input/output error)",
        "2 fsync(3</d/f>) = ?",
        "2 fsync(3</d/f> <unfinished ...>\n2 +++ killed by SIGKILL +++",
    ] {
        assert_eq!(images(&[write, sync]), ["f=new", "f=old"], "{sync}");
    }
}

#[test]
fn output_counts_from_when_its_write_began() {
    let recording = record(&[
        r#"2 write(1<pipe:[1]>, "done", 4 <unfinished ...>"#,
        "1 fsync(3</d/f>) = 0",
        "2 <... write resumed>) = 4",
    ]);
    let recording = recording.unwrap();
    let before_the_sync = recording.events.len() - 1;
    assert_eq!(recording.printed_at(before_the_sync), b"done");
}

#[test]
fn only_appends_that_overlapped_are_reordered_to_fit_the_finished_file() {
    let first = r#"1 write(3</d/f>, "a", 1) = 1"#;
    let begun = r#"2 write(3</d/f>, "bb", 2 <unfinished ...>"#;
    let ended = "2 <... write resumed>) = 2";
    let fits = |lines: [&str; 3], text: &str| {
        let last = record(&[&format!(r#"1 pwrite64(3</d/f>, "{text}", 6, 0) = 6"#)]);
        let last = last.unwrap().finished();
        let mirror = written::follow(&format!("{PROLOGUE}{}\n", lines.join("\n")));
        mirror.unwrap().into_recording(&last).finished() == last
    };
    assert!(fits([begun, first, ended], "oldabb"));
    assert!(fits([begun, first, ended], "oldbba"));
    assert!(!fits([first, begun, ended], "oldbba"));
}

#[test]
fn a_short_write_counts_as_far_as_it_went() {
    let first =
        r#"1 writev(3</d/f>, [{iov_base="a", iov_len=1}, {iov_base="bc", iov_len=2}], 2) = 2"#;
    let second = r#"1 write(3</d/f>, "!", 1) = 1"#;
    assert_eq!(images(&[first, second, "1 sync() = 0"]), ["f=oldab!"]);
}

#[test]
fn a_child_that_runs_before_its_fork_returns_still_inherits() {
    let trace = [
        "1 vfork( <unfinished ...>",
        r#"7 write(3</d/f>, "er", 2) = 2"#,
        "7 +++ exited with 0 +++",
        "1 <... vfork resumed>) = 7",
        r#"1 write(3</d/f>, "!", 1) = 1"#,
        "1 sync() = 0",
    ];
    assert_eq!(images(&trace), ["f=older!"]);
}

#[test]
fn threads_share_a_working_directory_and_processes_do_not() {
    let trace = [
        r#"1 mkdir("sub", 0777) = 0"#,
        "1 fork() = 7",
        r#"2 chdir("sub") = 0"#,
        r#"1 mkdir("thread", 0777) = 0"#,
        r#"7 mkdir("process", 0777) = 0"#,
        "1 sync() = 0",
    ];
    assert_eq!(images(&trace), ["f=old process/ sub/ sub/thread/"]);
}

#[test]
fn what_cannot_be_followed_is_refused_with_the_reason() {
    // Each case is a trace, and part of the reason. `MAP;` maps `f` shared and read-only.
    let cases = r#"
MAP;2 mprotect(0x1000, 4096, PROT_READ|PROT_WRITE) = 0 => f has a writable shared mapping
MAP;MOVE;2 mprotect(0x9000, 4096, PROT_WRITE) = 0 => f has a writable shared mapping
MAP;1 madvise(0x1000, 4096, MADV_REMOVE) = 0 => MADV_REMOVE
MAP;1 msync(0x1000, 4096, MS_SYNC) = 0 => synced through a mapping
1 fallocate(3</d/f>, 0x80 /* FALLOC_FL_??? */, 0, 9) = 0 => what 0x80 does
1 fallocate(3</d/f>, FALLOC_FL_COLLAPSE_RANGE, 0, 9) = 0 => COLLAPSE_RANGE
1 ftruncate64(3</d/f>, 0) = 0 => ftruncate64
2 unshare(CLONE_FILES) = 0 => what the threads share
2 close_range(3, 9, CLOSE_RANGE_UNSHARE) = 0 => what the threads share
1 ioctl(3</d/f>, FS_IOC_SETFLAGS, [FS_SYNC_FL]) = 0 => FS_IOC_SETFLAGS
1 fcntl(3</d/f>, 0x40f /* F_??? */, 0) = 0 => what 0x40f does
1 open("f", O_RDWR|0x8000000) = 4</d/f> => what 0x8000000 does
1 pwritev2(3</d/f>, [{iov_base="a"}], 1, 0, 0x40) = 1 => what 0x40 does
1 fsetxattr(3</d/f>, "user.sum", "1", 1, 0) = 0 => extended attribute user.sum
1 syscall_0x1c4(0x3, 0x1000) = 0 => strace does not know
1 io_uring_setup(8, {flags=0}) = 4<anon_inode:[io_uring]> => io_uring
1 io_submit(0x1, 1, [{aio_data=0}]) = 1 => Linux AIO
1 renameat2(AT_FDCWD</d>, "f", AT_FDCWD</d>, "g", RENAME_EXCHANGE) = 0 => RENAME_EXCHANGE
1 splice(4<pipe:[9]>, NULL, 3</d/f>, NULL, 5, 0) = 5 => does not show the data
1 write(3</d/f>, "ab"..., 9) = 9 => too long to be shown
1 write(9</d/f>, "a", 1) = 1 => f was not seen to be opened
9 sync() = 0 => whose start was not seen
1 fsync(3</d/f> => a strange line"#;
    for case in cases.trim().lines() {
        let (trace, reason) = case.split_once(" => ").unwrap();
        let lines = trace.split(';').map(|line| match line {
            "MAP" => "1 mmap(NULL, 4096, PROT_READ, MAP_SHARED, 3</d/f>, 0) = 0x1000",
            "MOVE" => "1 mremap(0x1000, 4096, 8192, MREMAP_MAYMOVE) = 0x8800",
            line => line,
        });
        let refusal = format!("{:#}", record(&Vec::from_iter(lines)).unwrap_err());
        assert!(refusal.contains(reason), "{trace} gave: {refusal}");
    }
}

#[test]
fn what_is_harmless_or_on_other_files_is_not_refused() {
    let trace = [
        "1 ioctl(3</d/f>, FIONREAD, [3]) = 0",
        "1 ioctl(4</dev/tty>, TIOCSWINSZ, {ws_row=1}) = 0",
        "1 fcntl(3</d/f>, F_SETLK, {l_type=F_WRLCK}) = 0",
        "1 fallocate(4</other>, FALLOC_FL_INSERT_RANGE, 0, 9) = 0",
        "1 mmap(NULL, 4096, PROT_READ, MAP_SHARED, 3</d/f>, 0) = 0x1000",
        "2 execve(0x1, 0x2, 0x3 <pid changed to 1 ...>",
        "1 +++ superseded by execve in pid 2 +++",
        "1 <... execve resumed>) = 0",
        "1 mprotect(0x1000, 4096, PROT_WRITE) = 0",
    ];
    assert_eq!(images(&trace), ["f=old"]);
}

#[test]
fn threads_share_a_umask_and_processes_do_not() {
    let trace = [
        "1 fork() = 7",
        "2 umask(077) = 022",
        r#"1 mkdir("thread", 0777) = 0"#,
        r#"7 mkdir("process", 0777) = 0"#,
    ];
    let finished = record(&trace).unwrap().finished();
    let modes = ["thread", "process"].map(|name| finished.directory_mode(name.as_ref()));
    assert_eq!(modes, [0o700, 0o755]);
}

#[test]
fn a_snapshot_with_a_way_out_of_its_folder_is_not_written() {
    let file = || Item::File {
        mode: 0o644,
        data: Data::zeros(1),
    };
    let link = |target: &str| Item::Symlink(Bytes(target.into()));
    let folder = tempfile::tempdir().unwrap();
    let cases = [
        vec![("../f", file())],
        vec![("up", link(".."))],
        vec![("here", link(".")), ("up", link("here/.."))],
        vec![("here", link(".")), ("here/f", file())],
        vec![("f", Item::HardLink(Bytes("../f".into())))],
    ];
    for items in cases {
        let items = items.into_iter().map(|(path, item)| (path.into(), item));
        let snapshot = Snapshot {
            items: items.collect(),
            ..Snapshot::default()
        };
        let error = snapshot.write(&folder.path().join("image")).unwrap_err();
        assert!(error.to_string().contains("leads out"), "{snapshot:?}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
