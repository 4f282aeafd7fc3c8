//! One recorded life of a store, from an open to the end of its steps, and the judge of the
//! images that it leaves.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail, ensure};

use super::Subject;
use super::adapter::{Adapter, Adapters, BROKEN};
use super::expectation::Expectation;
use super::workload::Step;
use crate::conform::peer::Peer;
use crate::durability::search::{Crash, Judge, Rejection};
use crate::record::{Mirror, Recorder, Recording, Snapshot, Unseen};
use crate::supervised::timeout;

/// What a life begins with.
pub struct Origin {
    pub image: Snapshot,
    pub expectation: Expectation,
    pub follows_crash: bool,
}

pub struct Life {
    pub recording: Recording,
    keys: BTreeSet<u16>,
    /// Each expectation, with the bytes of output from which it holds.
    stages: Vec<(usize, Expectation)>,
}

impl Life {
    /// The inner error is a store that went wrong with no further crash.
    pub fn record(
        subject: &Subject,
        keys: &BTreeSet<u16>,
        origin: &Origin,
        steps: &[Step],
    ) -> Result<Result<Self, Rejection>> {
        let (launch, scope) = (&subject.launch, subject.settings.scope()?);
        let patience = timeout(launch.timeout_seconds)?;
        let dir = origin.image.in_scratch()?;
        let (mirror, here) = (
            Mirror::new(dir.path(), &origin.image, scope),
            launch.place().canonicalize()?,
        );
        let (recorder, running) =
            Recorder::spawn(&launch.command, &here, (Stdio::piped(), None), mirror)?;

        let mut adapter = Adapter::new(Peer::of(running, patience));
        let lived = live(&mut adapter, dir.path(), keys, origin, steps);
        adapter.peer.finish();
        let stages = match lived {
            Ok(Ok(stages)) => stages,
            Ok(Err(rejection)) => return Ok(Err(rejection)),
            Err(trouble) if origin.follows_crash => {
                return Ok(Err(origin.expectation.refusal(&trouble)));
            }
            Err(trouble) => return Err(trouble.context(BROKEN)),
        };
        let recording = recorder.finish()?;

        let line_ends = (1..)
            .zip(&recording.stdout)
            .filter(|&(_, &byte)| byte == b'\n');
        let reply_ends: Vec<usize> = [0]
            .into_iter()
            .chain(line_ends.map(|(end, _)| end))
            .collect();
        if reply_ends.len() - 1 != adapter.replies {
            bail!(Unseen(format!(
                "the adapter gave {} replies, but strace saw it print {} lines",
                adapter.replies,
                reply_ends.len() - 1
            )));
        }
        let stages = stages
            .into_iter()
            .map(|(replies, expected)| (reply_ends[replies], expected));
        Ok(Ok(Self {
            recording,
            keys: keys.clone(),
            stages: stages.collect(),
        }))
    }

    /// A store that kept its data in memory or in another place would survive every image. So a
    /// new process must find everything in the closed store, and then nothing in an empty one.
    pub fn check_finished(&self, adapters: &Adapters) -> Result<Option<Rejection>> {
        let mut adapter = adapters.fresh()?;
        let mut visit = |image: Snapshot| {
            (adapter.visit(image.in_scratch()?.path(), &self.keys)).context(BROKEN)
        };
        let expected = self.expectation_at(self.recording.events.len());
        if let Err(mut rejection) = expected.after_reopen(&visit(self.recording.finished())?) {
            rejection.reason += "\nThat is what a new process finds after a clean close.";
            return Ok(Some(rejection));
        }
        ensure!(
            visit(Snapshot::default())?.is_empty(),
            "the adapter finds values in an empty directory. It must forget a store on `close`, \
             and keep all of it under the \"dir\" that `open` names"
        );
        Ok(None)
    }

    pub fn judge<'a>(&'a self, adapters: &'a Adapters) -> Reopener<'a> {
        Reopener {
            life: self,
            adapters,
        }
    }

    pub fn origin_after(&self, crash: &Crash) -> Origin {
        Origin {
            image: crash.image(&self.recording),
            expectation: self.expectation_at(crash.point).clone(),
            follows_crash: true,
        }
    }

    pub fn expectation_at(&self, point: usize) -> &Expectation {
        &self.stages[self.stage(self.recording.printed_at(point).len())].1
    }

    fn stage(&self, printed_bytes: usize) -> usize {
        self.stages
            .partition_point(|&(from, _)| from <= printed_bytes)
            - 1
    }
}

/// Judges an image by opening the store on it.
pub struct Reopener<'a> {
    life: &'a Life,
    adapters: &'a Adapters<'a>,
}

impl Judge for Reopener<'_> {
    fn stage(&self, printed_bytes: usize) -> usize {
        self.life.stage(printed_bytes)
    }

    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>> {
        let expected = &self.life.stages[self.stage(printed.len())].1;
        let reopen = |mut adapter: Adapter| -> Result<_> {
            let rejection = match adapter.visit(image.in_scratch()?.path(), &self.life.keys) {
                Ok(found) => expected.after_crash(&found).err(),
                Err(trouble) => Some(expected.refusal(&trouble)),
            };
            if rejection.is_none() {
                self.adapters.keep(adapter);
            }
            Ok(rejection)
        };
        // A real power loss ends the process, so only a new one's rejection counts.
        match self.adapters.used().map(reopen).transpose()? {
            Some(None) => Ok(None),
            _ => reopen(self.adapters.fresh()?),
        }
    }
}

/// Gives each expectation with the number of replies from which it holds.
fn live(
    adapter: &mut Adapter,
    dir: &Path,
    keys: &BTreeSet<u16>,
    origin: &Origin,
    steps: &[Step],
) -> Result<Result<Vec<(usize, Expectation)>, Rejection>> {
    let mut expected = match origin.expectation.after_crash(&adapter.open(dir, keys)?) {
        Ok(recovered) => recovered,
        Err(rejection) => return Ok(Err(rejection)),
    };
    let mut stages = vec![
        (0, origin.expectation.clone()),
        (adapter.replies, expected.clone()),
    ];
    for step in steps {
        if let Step::Commit(commit) = step {
            // The trace does not show when a request arrives, but the store cannot hold a value
            // before it does. So a commit counts as under way from the last acknowledgement.
            expected.begin(commit);
            stages.last_mut().expect("not empty").1 = expected.clone();
            adapter.commit(commit)?;
            expected.acknowledge();
            stages.push((adapter.replies, expected.clone()));
        } else {
            adapter.close()?;
            if let Err(rejection) = expected.after_reopen(&adapter.open(dir, keys)?) {
                return Ok(Err(rejection));
            }
        }
    }
    adapter.close()?;
    Ok(Ok(stages))
}
