//! Listing the log of the crashed fixture, whole and damaged.

use pageproof::Options;
use pageproof::log_listing::{Action, LogListing};

use crate::directory::{Files, restore, segments, snapshot};
use crate::format::fixture;

fn list(files: &Files) -> LogListing {
    let dir = restore(files);
    let listing = Options::new().list_log(&dir).unwrap();
    assert_eq!(&snapshot(&dir), files);
    listing
}

fn actions(listing: &LogListing) -> Vec<Action> {
    listing.records.iter().map(|r| r.action.clone()).collect()
}

#[test]
fn the_listing_shows_what_recovery_replays() {
    let files = fixture("crashed");
    let listing = list(&files);
    let (checkpoint, replay) = (listing.checkpoint.unwrap(), listing.replay.unwrap());
    let names = checkpoint.files.iter().map(|f| (f.id, &*f.name, f.pages));
    assert_eq!(
        Vec::from_iter(names),
        [(1, "kept", 4), (2, "cut", 3), (3, "gone", 1)]
    );

    let records = listing.records.iter();
    let replayed: Vec<_> = records.filter(|r| replay.contains(&r.span.start)).collect();
    assert_eq!(
        (replayed.len(), replayed[0].span.start),
        (7, checkpoint.redo)
    );
    assert_eq!(replayed[6].span.end, replay.end);
    let (Action::Commit(image), Action::Commit(diff)) = (&replayed[0].action, &replayed[1].action)
    else {
        panic!("{replayed:?}");
    };
    assert_eq!(
        [image[0].base, diff[0].base],
        [None, Some(replayed[0].span.end)]
    );
    assert_eq!(
        (diff[0].file, diff[0].page, diff[0].bytes[0].clone()),
        (1, 0, 0..96)
    );
    assert!(matches!(
        replayed[2].action,
        Action::Resize {
            file: 2,
            pages: 1,
            ..
        }
    ));
    assert_eq!(replayed[3].action, Action::Delete(3));
    assert_eq!(replayed[4].action, Action::Create("new".into()));

    // A record starts with its own position.
    for record in &listing.records {
        let bytes = &files[record.path.file_name().unwrap().to_str().unwrap()];
        assert!(bytes[record.offset as usize..].starts_with(&record.span.start.to_le_bytes()));
    }
}

#[test]
fn the_listing_goes_on_past_a_broken_record() {
    let mut files = fixture("crashed");
    let whole = list(&files);
    let index = (actions(&whole).iter().position(|a| *a == Action::Delete(3))).unwrap();
    let record = &whole.records[index];
    let name = record.path.file_name().unwrap().to_str().unwrap();
    files.get_mut(name).unwrap()[record.offset as usize + 32] ^= 1;

    let (listing, mut expected) = (list(&files), actions(&whole));
    expected[index] = Action::Broken;
    assert_eq!(actions(&listing), expected);
    assert!(listing.replay.unwrap_err().path.ends_with(name));
}

#[test]
fn the_listing_needs_neither_the_master_record_nor_every_segment() {
    let mut files = fixture("crashed");
    let whole = actions(&list(&files));
    files.remove("master.wmr");
    let listing = list(&files);
    assert_eq!(
        (actions(&listing), listing.checkpoint),
        (whole.clone(), None)
    );
    assert!(listing.replay.unwrap_err().path.ends_with("master.wmr"));

    for size in [0, 10, 24, 300] {
        let mut files = fixture("crashed");
        let first = segments(&files).remove(0);
        files.get_mut(&first).unwrap().truncate(size);
        let listing = list(&files);
        assert!(actions(&listing).ends_with(&whole[whole.len() - 1..]));
        assert!(listing.replay.unwrap_err().path.ends_with(first));
    }
}

#[test]
fn a_closed_store_has_a_checkpoint_and_no_log() {
    let mut files = fixture("closed");
    files.insert(format!("{:016x}-{:016x}.wal", 1, u64::MAX), vec![0xff; 512]);
    let listing = list(&files);
    assert!(listing.checkpoint.unwrap().live.is_empty());
    assert!(listing.records.is_empty() && listing.replay.unwrap().is_empty());

    files.remove("master.wmr");
    assert_eq!(list(&files).records, []);
}
