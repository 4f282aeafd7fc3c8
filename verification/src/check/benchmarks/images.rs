//! A scenario's crash images, to be recovered again and again.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use pageproof_engine::disk::{Node, Tree};
use pageproof_engine::platform::{Setup, TracedPlatform, World, empty_disk};
use pageproof_engine::search::{FixedImages, Incarnation, Observed, Stop, Subject};

use crate::check::driver::drive;
use crate::check::scenario::{Script, parse};

/// The distinct images that power losses leave of a scenario.
pub struct CrashImages {
    script: Arc<Script>,
    images: FixedImages<Script>,
}

impl CrashImages {
    /// Runs the scenario once, up to its first restart.
    pub fn of(scenario: &str) -> Result<Self> {
        let script = Arc::new(Script::new(parse("the scenario", scenario.as_bytes())?));
        let images = FixedImages::new(&script).map_err(explain)?;
        Ok(Self { script, images })
    }

    /// Checks each image as the crash engine does, and returns how many there are.
    pub fn recover_simulated(&self) -> Result<u64> {
        self.images.run().map_err(explain)
    }

    /// Writes each image to real files, and recovers, writes to and judges those in the same way,
    /// but without the second power loss. Returns how many images there are.
    pub fn recover_from_files(&self) -> Result<u64> {
        let mut count = 0;
        for image in self.images.images() {
            let root = tempfile::tempdir()?;
            write_out(image.disk.medium(), root.path())?;
            let world = Arc::new(World::new(&Setup::new(empty_disk(None))));
            let platform = TracedPlatform::new(Arc::clone(&world), Arc::new(|work| work()));
            drive(&self.script, Incarnation::Probe, &platform, root.path());
            let observed = Observed {
                incarnation: Incarnation::Probe,
                allowed_states: &image.allowed_states,
                disk: None,
                trace: &world.take().0,
                is_disturbed: false,
            };
            (self.script.judge(&observed)).map_err(|error| anyhow!("{error:?}"))?;
            count += 1;
        }
        Ok(count)
    }
}

fn write_out(tree: &Tree, root: &Path) -> Result<()> {
    for (path, node) in tree.walk() {
        match node {
            Node::Directory(_) => fs::create_dir(root.join(path))?,
            Node::File(contents) => fs::write(root.join(path), contents.to_vec())?,
        }
    }
    Ok(())
}

fn explain(stop: Stop) -> anyhow::Error {
    match stop {
        Stop::Violated(violation, _) => anyhow!("`{}`: {}", violation.name, violation.message),
        Stop::Inconclusive(why) => anyhow!(why),
        Stop::OutOfBudget => anyhow!("the budget ran out"),
    }
}
