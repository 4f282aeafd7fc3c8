//! What the testbed makes of code that panics, deadlocks or appends behind a torn tail.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use pageproof_test::platform::{
    AtomicU64, Condvar, Disk, File, Latch, Mutex, OpenMode, Platform, Thread,
};
use pageproof_test::{Facts, Outcome, Testbed, Workload};

use crate::{assert_tells, check, results, testbed, threads};

#[derive(Clone, Copy, PartialEq)]
enum Code {
    PanicsUnderLock,
    LocksInBothOrders,
    LeavesAThread,
    UnwindsSilently,
    PublishesByRelease,
    AppendsAtTheEnd,
}

fn append(platform: &impl Platform, dir: &Path, facts: &Facts<()>) -> io::Result<()> {
    let (disk, path) = (platform.disk(), dir.join("log"));
    let file = disk
        .open(&path, OpenMode::Update)
        .or_else(|_| disk.open(&path, OpenMode::Replace))?;
    disk.sync_dir(dir)?;
    file.write_at(file.size()?, b"x")?;
    file.sync()?;
    facts.note(());
    Ok(())
}

impl Workload for Code {
    type Fact = ();
    type State = usize;

    fn run<P: Platform>(&self, platform: &P, dir: &Path, facts: &Facts<()>) -> io::Result<()> {
        let shared = Arc::new((
            platform.mutex(0),
            platform.mutex(0),
            platform.atomic(0),
            platform.atomic(0),
        ));
        let (code, theirs) = (*self, Arc::clone(&shared));
        let other = platform.spawn("other", move || match code {
            Self::PanicsUnderLock => assert_eq!(*theirs.0.lock(), 1, "too early"),
            Self::LocksInBothOrders => drop((theirs.1.lock(), theirs.0.lock())),
            Self::PublishesByRelease => {
                theirs.2.store(1, Ordering::Relaxed);
                theirs.3.store(1, Ordering::Release);
            }
            _ => {}
        })?;
        match code {
            Self::PanicsUnderLock => *shared.0.lock() = 1,
            Self::LocksInBothOrders => drop((shared.0.lock(), shared.1.lock())),
            Self::LeavesAThread => return Ok(()),
            Self::UnwindsSilently => {
                other.join();
                std::panic::resume_unwind(Box::new(()))
            }
            Self::PublishesByRelease => {
                assert!(shared.3.load(Ordering::Acquire) <= shared.2.load(Ordering::Relaxed))
            }
            Self::AppendsAtTheEnd => append(platform, dir, facts)?,
        }
        other.join();
        Ok(())
    }

    fn recover<P: Platform>(&self, platform: &P, dir: &Path) -> io::Result<usize> {
        let Ok(file) = platform.disk().open(&dir.join("log"), OpenMode::Read) else {
            return Ok(0);
        };
        let mut bytes = vec![0; file.size()? as usize];
        file.read_at(0, &mut bytes)?;
        Ok(bytes.iter().take_while(|&&byte| byte == b'x').count())
    }

    fn judge(&self, appended: &[()], &found: &usize) -> Result<(), String> {
        (found >= appended.len())
            .then_some(())
            .ok_or("an entry is lost".into())
    }

    fn resume<P: Platform>(&self, platform: &P, dir: &Path, facts: &Facts<()>) -> io::Result<()> {
        if *self == Self::AppendsAtTheEnd {
            append(platform, dir, facts)
        } else {
            Ok(())
        }
    }
}

fn outcome(code: Code, run: fn(&Testbed<Code>) -> Outcome) -> Outcome {
    run(&testbed(code))
}

#[test]
fn each_kind_of_failure_is_named_and_told() {
    for (code, violation, told) in [
        (Code::PanicsUnderLock, "panic", ["3 failed", "too early"]),
        (
            Code::LocksInBothOrders,
            "deadlock",
            ["3 failed", "is preempted"],
        ),
        (
            Code::UnwindsSilently,
            "panic",
            ["3 failed", "a thread panicked"],
        ),
        (Code::LeavesAThread, "panic", ["3 failed", "must join"]),
        (
            Code::AppendsAtTheEnd,
            "verify",
            ["1 failed", "an entry is lost"],
        ),
    ] {
        let outcome = outcome(code, Testbed::check);
        assert_eq!(outcome.violation(), Some(violation), "{outcome}");
        assert!(
            told.iter().all(|words| outcome.to_string().contains(words)),
            "{outcome}"
        );
    }
}

#[test]
fn loom_catches_a_weakened_ordering_that_matters() {
    let outcome = outcome(Code::PublishesByRelease, Testbed::sabotage);
    outcome.assert_holds();
    assert!(outcome.to_string().contains("2 caught"), "{outcome}");
}

#[test]
fn a_deadlock_says_who_waits_where_for_what_held_by_whom() {
    let line = line!();
    let outcome = check(workload!(|p, _| {
        let locks = (p.mutex(()), p.latch(()));
        threads(p, 2, locks, |number, (mutex, latch)| match number {
            0 => drop((mutex.lock(), latch.write())),
            _ => drop((latch.read(), mutex.lock())),
        })?
    }));
    let [made, first, second] = [2, 4, 5].map(|below| format!("{}:{}", file!(), line + below));
    for result in results(&outcome) {
        let message = result["message"].as_str().unwrap();
        for told in [
            format!(
                "worker waits at {first} for latch 1, to write, held to read by worker #2 since {second}"
            ),
            format!(
                "worker #2 waits at {second} for the mutex made at {made}, held by worker since {first}"
            ),
            "for worker to end".into(),
        ] {
            assert!(message.contains(&told), "{message}");
        }
    }

    let outcome = check(workload!(|p, _| drop(p.condvar().wait(p.mutex(()).lock()))));
    assert_tells(&outcome, &["thread 1 waits at", "for a condition variable"]);
}

#[test]
fn a_failure_saved_in_any_format_fails_until_it_is_mended() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    for file in ["testbed-v1.replay", "testbed-v2.replay"].map(|name| fixtures.join(name)) {
        let outcome = testbed(Code::LocksInBothOrders).replay(&file).unwrap();
        assert_eq!(outcome.violation(), Some("deadlock"), "{outcome}");
        let outcome = testbed(Code::PublishesByRelease).replay(&file).unwrap();
        assert_tells(&outcome, &["1 inconclusive", "no longer fits"]);
    }
}
