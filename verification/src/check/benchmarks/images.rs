//! A scenario's crash images, to be recovered again and again.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use pageproof_engine::disk::{Node, Tree};
use pageproof_engine::platform::{Setup, Watched, World, empty_disk};
use pageproof_engine::search::{Case, Drill, Life, Stop, Subject};

use crate::check::driver::drive;
use crate::check::scenario::{Script, parse};

/// The distinct images that power losses leave of a scenario.
pub struct CrashImages {
    script: Arc<Script>,
    drill: Drill<Script>,
}

impl CrashImages {
    /// Runs the scenario once, up to its first restart.
    pub fn of(scenario: &str) -> Result<Self> {
        let script = Arc::new(Script::new(parse("the scenario", scenario.as_bytes())?));
        let drill = Drill::new(&script).map_err(explain)?;
        Ok(Self { script, drill })
    }

    /// Checks each image as the crash engine does, and returns how many there are.
    pub fn recover_simulated(&self) -> Result<u64> {
        self.drill.run().map_err(explain)
    }

    /// Writes each image to files, which are recovered, written to and judged in the same way.
    /// They are spared the second recovery. Returns how many images there are.
    pub fn recover_from_files(&self) -> Result<u64> {
        let mut count = 0;
        for image in self.drill.images() {
            let root = tempfile::tempdir()?;
            write_out(image.disk.medium(), root.path())?;
            let world = Arc::new(World::new(&Setup::new(empty_disk(None))));
            let stage = Watched::new(Arc::clone(&world), Arc::new(|work| work()));
            drive(&self.script, Life::Probe, &stage, root.path());
            let case = Case {
                life: Life::Probe,
                belief: &image.belief,
                disk: None,
                trace: &world.take().0,
                is_disturbed: false,
            };
            (self.script.judge(&case)).map_err(|objection| anyhow!("{objection:?}"))?;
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
        Stop::Broken(violation, _) => anyhow!("`{}`: {}", violation.name, violation.message),
        Stop::Unmodelled(why) => anyhow!(why),
        Stop::OutOfBudget => anyhow!("the budget ran out"),
    }
}
