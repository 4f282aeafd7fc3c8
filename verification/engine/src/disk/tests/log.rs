//! States that real btrfs left, and the ones that its model must still rule out.

use super::*;

/// The images after calls such as `mv f g; new f; sync .`. At first `f=a g=b d/t=c` is durable.
fn after(kind: Disk, calls: &str) -> BTreeSet<String> {
    let mut disk = SimDisk::new(DiskModel { kind, ..MODEL });
    let directory = make(&mut disk, "d", true);
    for (path, text) in [("f", "a"), ("g", "b"), ("d/t", "c")] {
        let file = make(&mut disk, path, false);
        write(&mut disk, file, 0, text);
        disk.apply(&Op::Sync(file));
    }
    disk.apply(&Op::Sync(directory));
    disk.apply(&Op::Sync(Inode::ROOT));
    for call in calls.split("; ") {
        let node = |path| disk.cache().resolve(Path::new(path)).unwrap();
        match Vec::from_iter(call.split(' '))[..] {
            ["new", path] => _ = make(&mut disk, path, false),
            ["put", path, text] => {
                let file = make(&mut disk, path, false);
                write(&mut disk, file, 0, text);
            }
            ["mkdir", path] => _ = make(&mut disk, path, true),
            ["mv", from, to] => rename(&mut disk, from, to),
            ["ln", from, to] => disk.apply(&Op::Link(entry(&disk, to), node(from))),
            ["rm", path] => disk.apply(&Op::Unlink(entry(&disk, path))),
            ["sync", path] => disk.apply(&Op::Sync(node(path))),
            _ => panic!("{call} is no call"),
        }
    }
    images(&disk)
}

#[test]
fn what_real_btrfs_left_is_an_image_of_btrfs_and_not_of_posix() {
    for (calls, real) in [
        // A moved file has both names.
        ("mv d/t f; sync .", "f=c g=b d/t=c"),
        ("mv f u; mv d/t f; sync u", "f=c g=b u=a d/t=c"),
        (
            "mkdir d/d; new d/d/u; mv g d/d/u; ln d/d/u d/d/g; sync d/d",
            "f=a g=b d/t=c d/d/g=b d/d/u=b",
        ),
        // A file is back under its first name, while a later change of another name stands.
        ("mv g u; mv u d/t; rm d/t; sync d", "f=a g=b"),
        ("mv g d/u; new g; mv g d/u; sync d/u", "f=a g=b d/t=c d/u="),
        (
            "mv d/t g; new t; mv g t; put u x; mv u t; sync t",
            "f=a g=b t=x d/t=c",
        ),
        ("mv f t; mv g t; new g; sync g", "f=a g= t=b d/t=c"),
        ("mv f t; mv t u; sync d; mv d/t t", "f=a g=b t=c"),
        ("mv f d/t; mv d/t d/f; mv d/f d/u; sync d", "f=a g=b d/u=a"),
        (
            "mv g t; mv d/t g; rm g; rm t; new g; sync g; mv g f; sync f",
            "f= g=b d/t=c",
        ),
        // A replaced file is back, and the one that replaced it has moved on.
        ("sync .; mv f g; mv g d/t", "g=b d/t=a"),
        ("mv g f; mv f u; new g; sync g", "f=a g= u=b d/t=c"),
        ("mv g f; new g; sync g; mv d/t f", "f=a g= d/t=c"),
        (
            "mv f d/t; mv d/t u; mv u t; mv t g; mv g f; mv f g; sync .",
            "g=a d/t=c",
        ),
        // A replaced file is gone, and the one that replaced it has not moved.
        ("sync d; mv d/t t; mv g t", "f=a g=b"),
        ("mv g t; sync .; mv d/t t", "f=a d/t=c"),
        ("new u; sync u; mv u f; sync .; mv d/t f", "g=b d/t=c"),
    ] {
        assert!(after(Disk::Btrfs, calls).contains(real), "{calls}");
        assert!(!after(Disk::Posix, calls).contains(real), "{calls}");
    }
}

#[test]
fn the_usual_ways_to_replace_and_rotate_a_file_are_as_safe_as_on_posix() {
    for calls in [
        "new u; sync u; mv u f",
        "new u; mv u f; new u; mv u f",
        "mv f u; new f",
        "mv d e; mkdir d; new d/t",
        "mv f d/f; sync d; sync .",
        "mv f d/f; sync .; sync d",
        "mv f d/f; sync .",
        "mv f d/f; new f; sync .",
    ] {
        assert_eq!(
            after(Disk::Btrfs, calls),
            after(Disk::Posix, calls),
            "{calls}"
        );
    }
}

#[test]
fn a_file_that_moves_to_another_directory_always_has_a_name() {
    assert_eq!(
        after(Disk::Btrfs, "mv d/t f"),
        set(["f=a g=b d/t=c", "g=b d/t=c", "f=c g=b d/t=c", "f=c g=b"])
    );
}
