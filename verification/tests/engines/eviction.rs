//! The crash engine evicts dropped data at every moment at which a workload could tell.

use std::io;
use std::path::Path;

use pageproof_verify::testbed::platform::{Disk, File, OpenMode, Platform};
use pageproof_verify::testbed::{Facts, Testbed, Workload};

/// Changes a byte from 1 to 2, and goes wrong only if certain reads then show the old one.
#[derive(Clone, Copy)]
enum Trusting {
    /// After a failed sync, this many reads show 2 and the next shows 1.
    InTheRun(usize),
    InRecovery(usize),
}

fn assert_not_evicted_after(reads: usize, file: &impl File) -> io::Result<()> {
    let mut bytes = vec![0; reads + 1];
    (bytes.chunks_mut(1)).try_for_each(|byte| file.read_at(0, byte))?;
    assert_ne!(bytes, [vec![2; reads], vec![1]].concat());
    Ok(())
}

impl Workload for Trusting {
    type Fact = ();
    type State = ();

    fn run<P: Platform>(&self, platform: &P, dir: &Path, _: &Facts<()>) -> io::Result<()> {
        let file = platform.disk().open(&dir.join("f"), OpenMode::Replace)?;
        file.write_at(0, &[1])?;
        file.sync()?;
        file.write_at(0, &[2])?;
        match (file.sync(), *self) {
            (Err(_), Self::InTheRun(reads)) => assert_not_evicted_after(reads, &file),
            (outcome, _) => outcome,
        }
    }

    fn recover<P: Platform>(&self, platform: &P, dir: &Path) -> io::Result<()> {
        match (platform.disk().open(&dir.join("f"), OpenMode::Read), *self) {
            (Ok(file), Self::InRecovery(reads)) if file.size()? > 0 => {
                assert_not_evicted_after(reads, &file)
            }
            _ => Ok(()),
        }
    }

    fn judge(&self, _: &[()], _: &()) -> Result<(), String> {
        Ok(())
    }
}

#[test]
fn each_moment_of_eviction_is_found_and_replays() {
    use Trusting::{InRecovery, InTheRun};
    let out = tempfile::tempdir().unwrap();
    for workload in [
        InTheRun(0),
        InTheRun(1),
        InTheRun(7),
        InRecovery(1),
        InRecovery(5),
    ] {
        let testbed = Testbed::new("trusting", workload).out(out.path());
        let found = testbed.check();
        let again = testbed.replay(found.replay_file().unwrap()).unwrap();
        assert_eq!(again.violation(), Some("panic"));
        assert!(again.to_string().contains("the kernel evicts"), "{again}");
    }
}
