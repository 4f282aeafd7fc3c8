use std::collections::BTreeSet;
use std::path::Path;

use super::*;

const MODEL: DiskModel = DiskModel {
    sector_bytes: 2,
    shows_deleted_data: true,
    journaled: false,
};

fn entry(disk: &SimDisk, path: &str) -> Entry {
    disk.cache().entry(Path::new(path)).unwrap()
}

fn make(disk: &mut SimDisk, path: &str, is_directory: bool) -> Inode {
    let inode = disk.new_node(is_directory, usual_mode(is_directory));
    disk.apply(&Op::Link(entry(disk, path), inode));
    inode
}

fn write(disk: &mut SimDisk, file: Inode, offset: u64, text: &str) {
    let bytes = text.as_bytes().into();
    disk.apply(&Op::Write {
        file,
        offset,
        bytes,
    });
}

fn with_durable_file(text: &str) -> (SimDisk, Inode) {
    with_file_on(MODEL, text)
}

fn with_journaled_file(text: &str) -> (SimDisk, Inode) {
    let journaled = DiskModel {
        journaled: true,
        ..MODEL
    };
    with_file_on(journaled, text)
}

fn with_file_on(model: DiskModel, text: &str) -> (SimDisk, Inode) {
    let mut disk = SimDisk::new(model);
    let file = make(&mut disk, "f", false);
    write(&mut disk, file, 0, text);
    disk.apply(&Op::Sync(file));
    disk.apply(&Op::Sync(Inode::ROOT));
    (disk, file)
}

/// Each image as `path=bytes ...`, with `_` for a zero and `?` for garbage.
fn images(disk: &SimDisk) -> BTreeSet<String> {
    images_by(Images::of, disk)
}

fn images_by(search: fn(&SimDisk, ImageLimits) -> Images, disk: &SimDisk) -> BTreeSet<String> {
    let all = search(
        disk,
        ImageLimits {
            subsets: 1024,
            seed: 4,
        },
    );
    assert!(all.is_complete);
    let show = |loss: &Loss| {
        let image = disk.after_power_loss(loss);
        let files = image.cache().walk().into_iter().filter_map(|(path, node)| {
            let Node::File(contents) = node else {
                return None;
            };
            let letter = |byte: u8| match byte {
                0 => '_',
                b'a'..=b'd' | b'w'..=b'z' => char::from(byte),
                _ => '?',
            };
            let text: String = contents.to_vec().into_iter().map(letter).collect();
            Some(format!("{}={text}", path.display()))
        });
        files.collect::<Vec<_>>().join(" ")
    };
    all.losses.iter().map(show).collect()
}

fn set<const N: usize>(images: [&str; N]) -> BTreeSet<String> {
    images.map(String::from).into()
}

#[test]
fn an_overwrite_tears_at_sectors_until_it_is_synced() {
    let (mut disk, file) = with_durable_file("abcd");
    write(&mut disk, file, 1, "xy");
    assert_eq!(images(&disk), set(["f=abcd", "f=axcd", "f=abyd", "f=axyd"]));
    disk.apply(&Op::Sync(file));
    assert_eq!(images(&disk), set(["f=axyd"]));
}

#[test]
fn writing_the_old_bytes_back_is_a_write_like_any_other() {
    let (mut disk, file) = with_durable_file("ab");
    write(&mut disk, file, 0, "xy");
    write(&mut disk, file, 0, "ab");
    assert_eq!(images(&disk), set(["f=ab", "f=xy"]));
}

#[test]
fn an_append_may_leave_zeros_or_garbage() {
    let (mut disk, file) = with_durable_file("a");
    write(&mut disk, file, 1, "x");
    assert_eq!(images(&disk), set(["f=a", "f=ax", "f=a_", "f=a?"]));
}

#[test]
fn a_deleted_file_may_show_through() {
    let (mut disk, _) = with_durable_file("ab");
    disk.apply(&Op::Unlink(entry(&disk, "f")));
    let file = make(&mut disk, "g", false);
    disk.apply(&Op::Sync(Inode::ROOT));
    write(&mut disk, file, 0, "xy");
    assert_eq!(images(&disk), set(["g=", "g=xy", "g=__", "g=??", "g=ab"]));
}

#[test]
fn a_truncation_may_be_lost() {
    let (mut disk, file) = with_durable_file("abcd");
    disk.apply(&Op::SetSize { file, size: 1 });
    assert_eq!(images(&disk), set(["f=abcd", "f=a"]));
    disk.apply(&Op::SetSize { file, size: 4 });
    disk.apply(&Op::Sync(file));
    assert_eq!(images(&disk), set(["f=a___"]));
}

#[test]
fn syncing_a_file_does_not_make_its_name_durable() {
    let (mut disk, _) = with_durable_file("ab");
    let temporary = make(&mut disk, "t", false);
    write(&mut disk, temporary, 0, "xy");
    disk.apply(&Op::Sync(temporary));
    disk.apply(&Op::Rename(entry(&disk, "t"), entry(&disk, "f")));
    assert_eq!(images(&disk), set(["f=ab", "f=ab t=xy", "f=xy"]));
    disk.apply(&Op::Sync(Inode::ROOT));
    assert_eq!(images(&disk), set(["f=xy"]));
}

#[test]
fn a_rename_is_durable_with_its_destination() {
    let mut disk = SimDisk::new(MODEL);
    let (from, to) = (make(&mut disk, "a", true), make(&mut disk, "b", true));
    disk.apply(&Op::Sync(Inode::ROOT));
    make(&mut disk, "a/f", false);
    disk.apply(&Op::Rename(entry(&disk, "a/f"), entry(&disk, "b/f")));

    let mut source_synced = disk.clone();
    source_synced.apply(&Op::Sync(from));
    assert_eq!(images(&source_synced), set(["a/f=", "b/f="]));
    disk.apply(&Op::Sync(to));
    assert_eq!(images(&disk), set(["b/f="]));
}

#[test]
fn a_failed_sync_drops_what_reads_still_show() {
    let (mut disk, file) = with_durable_file("ab");
    let before = disk.fingerprint();
    write(&mut disk, file, 0, "xy");
    disk.apply(&Op::DropUnsynced(file));
    disk.apply(&Op::Sync(file));
    assert_eq!(disk.cache().file(file).unwrap().to_vec(), b"xy");
    assert_eq!(images(&disk), set(["f=ab"]));
    assert_ne!(disk.fingerprint(), before);
}

#[test]
fn eviction_takes_dropped_sectors_and_leaves_pending_ones() {
    let (mut disk, file) = with_durable_file("abcd");
    write(&mut disk, file, 0, "wwwwww");
    assert!(!disk.shows_dropped_data(file));
    disk.apply(&Op::DropUnsynced(file));
    write(&mut disk, file, 2, "x");
    assert!(disk.shows_dropped_data(file));
    disk.apply(&Op::Evict(file));
    assert_eq!(disk.cache().file(file).unwrap().to_vec(), b"abxw\0\0");
    assert!(!disk.shows_dropped_data(file));
}

#[test]
fn a_mode_is_durable_after_fsync_but_not_after_fdatasync() {
    let (mut disk, node) = with_durable_file("a");
    let before = disk.cache().fingerprint();
    disk.apply(&Op::SetMode { node, mode: 0o700 });
    assert_ne!(disk.cache().fingerprint(), before);
    let mode_after_loss =
        |disk: &SimDisk| disk.after_power_loss(&disk.total_loss()).cache().mode(node);
    disk.apply(&Op::SyncEarlier {
        node: Some(node),
        kind: SyncKind::Data,
        overtaken_by: 0,
    });
    assert_eq!(mode_after_loss(&disk), Some(0o644));
    disk.apply(&Op::Sync(node));
    assert_eq!(mode_after_loss(&disk), Some(0o700));
}

#[test]
fn equal_images_have_equal_fingerprints() {
    let (one, _) = with_durable_file("ab");
    let (mut other, _) = with_durable_file("cd");
    assert_ne!(one.fingerprint(), other.fingerprint());
    let file = make(&mut other, "f", false);
    write(&mut other, file, 0, "ab");
    assert_eq!(
        one.fingerprint(),
        other.after_power_loss(&Loss::default()).fingerprint()
    );
}

#[test]
fn many_effects_are_sampled_and_said_to_be() {
    let (mut disk, file) = with_durable_file(&"a".repeat(40));
    write(&mut disk, file, 0, &"x".repeat(40));
    let some = Images::of(
        &disk,
        ImageLimits {
            subsets: 100,
            seed: 1,
        },
    );
    assert!(!some.is_complete);
    let has = |lost: Vec<usize>| some.losses.iter().any(|loss| loss.lost == lost);
    for pivot in 0..20 {
        assert!(has(vec![pivot]));
        assert!(has((0..20).filter(|&i| i != pivot).collect()));
        assert!(has((pivot..20).collect()));
    }
}

#[test]
fn a_loss_shrinks_to_its_cause() {
    let (mut disk, file) = with_durable_file(&"a".repeat(40));
    write(&mut disk, file, 0, &"x".repeat(40));
    let fails = |loss: &Loss| [3, 4, 17].iter().all(|i| loss.lost.contains(i));
    let fewest = fewest_losses(disk.total_loss(), fails);
    assert_eq!(disk.describe(&fewest), ["sectors 3-4, 17 of a write to f"]);
}

#[test]
fn a_sync_does_not_cover_a_write_that_overtook_it() {
    let (mut disk, file) = with_durable_file("abcd");
    write(&mut disk, file, 0, "w");
    write(&mut disk, file, 1, "xy");
    disk.apply(&Op::SyncEarlier {
        node: Some(file),
        kind: SyncKind::Full,
        overtaken_by: 1,
    });
    assert_eq!(images(&disk), set(["f=wbcd", "f=wxcd", "f=wbyd", "f=wxyd"]));
}

#[test]
fn a_synchronous_write_covers_itself_alone() {
    let (mut disk, file) = with_durable_file("ab");
    write(&mut disk, file, 0, "w");
    write(&mut disk, file, 2, "xy");
    disk.apply(&Op::SyncRange {
        file,
        kind: SyncKind::Full,
        range: 2..4,
    });
    assert_eq!(images(&disk), set(["f=abxy", "f=wbxy"]));
}

#[test]
fn a_synchronous_write_is_not_undone_by_what_came_before_it() {
    let (mut disk, file) = with_durable_file("abcd");
    write(&mut disk, file, 0, "ww");
    disk.apply(&Op::SetSize { file, size: 0 });
    write(&mut disk, file, 2, "xy");
    disk.apply(&Op::SyncRange {
        file,
        kind: SyncKind::Full,
        range: 2..4,
    });
    assert_eq!(images(&disk), set(["f=__xy"]));
}

#[test]
fn a_file_may_end_in_the_middle_of_an_append() {
    let (mut disk, file) = with_durable_file("a");
    write(&mut disk, file, 1, "xy");
    let (varied, plain) = (images_by(Images::varied, &disk), images(&disk));
    assert!(varied.is_superset(&plain));
    assert_eq!(&varied - &plain, set(["f=ax"]));
}

#[test]
fn one_call_among_many_sectors_is_lost_early_in_a_varied_sample() {
    let (mut disk, file) = with_durable_file(&"a".repeat(4000));
    write(&mut disk, file, 0, &"x".repeat(4000));
    make(&mut disk, "g", false);
    let limits = ImageLimits {
        subsets: 10,
        seed: 1,
    };
    let some = Images::varied(&disk, limits);
    assert!(!some.is_complete);
    let loses_creation = |loss: &Loss| loss.lost == [2000];
    assert!(some.losses.iter().any(loses_creation));
}

#[test]
fn a_journal_keeps_a_prefix_of_the_names_and_of_an_append() {
    let (mut disk, file) = with_journaled_file("a");
    let (mut appended, mut truncated) = (disk.clone(), disk.clone());
    make(&mut disk, "g", false);
    make(&mut disk, "h", false);
    assert_eq!(images(&disk), set(["f=a", "f=a g=", "f=a g= h="]));

    write(&mut appended, file, 1, "xy");
    assert_eq!(images(&appended), set(["f=a", "f=ax", "f=axy"]));

    truncated.apply(&Op::SetSize { file, size: 0 });
    write(&mut truncated, file, 0, "xy");
    assert_eq!(images(&truncated), set(["f=a", "f=", "f=xy"]));
}

#[test]
fn a_journal_commits_a_synced_file_with_its_name_but_not_later_ones() {
    let (mut disk, _) = with_journaled_file("a");
    make(&mut disk, "g", false);
    let file = make(&mut disk, "h", false);
    make(&mut disk, "i", false);
    disk.apply(&Op::Sync(file));
    assert_eq!(images(&disk), set(["f=a g= h=", "f=a g= h= i="]));
}

#[test]
fn a_journal_writes_a_file_before_it_replaces_another() {
    let renamed_to = |name: &str| {
        let (mut disk, _) = with_journaled_file("ab");
        let temporary = make(&mut disk, "t", false);
        write(&mut disk, temporary, 0, "xy");
        disk.apply(&Op::Rename(entry(&disk, "t"), entry(&disk, name)));
        disk.apply(&Op::Sync(Inode::ROOT));
        images(&disk)
    };
    assert_eq!(renamed_to("f"), set(["f=xy"]));
    assert_eq!(renamed_to("g"), set(["f=ab g=", "f=ab g=xy"]));
}

#[test]
fn a_synced_name_is_not_taken_away_by_an_earlier_rename() {
    let (mut disk, file) = with_durable_file("a");
    make(&mut disk, "d", true);
    disk.apply(&Op::Rename(entry(&disk, "f"), entry(&disk, "d/g")));
    disk.apply(&Op::Link(entry(&disk, "f"), file));
    disk.apply(&Op::Sync(Inode::ROOT));
    assert!(images(&disk).iter().all(|image| image.contains("f=a")));
}
