//! One recorded incarnation of a store, from an open to the end of its steps, and the judge of the
//! images that it leaves.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail, ensure};

use super::Subject;
use super::adapter::{Adapter, Adapters, BROKEN};
use super::expectation::{Expectation, State};
use super::workload::Step;
use crate::crash::recorder::{Mirror, Recorder, Recording, ScratchCopy, Snapshot, Unseen};
use crate::crash::search::{Crash, Judge, Rejection};
use crate::process::Peer;
use crate::process::supervised::timeout;

/// What an incarnation begins with.
pub struct Origin<'a> {
    pub image: Snapshot,
    pub expectation: Expectation,
    pub past: Past<'a>,
}

#[derive(Clone, Copy)]
pub enum Past<'a> {
    Nothing,
    PowerLoss,
    /// At this point of this recording.
    Kill(&'a Recording, usize),
}

pub struct Incarnation {
    pub recording: Recording,
    keys: BTreeSet<u16>,
    /// Each expectation, with the bytes of output from which it holds.
    stages: Vec<(usize, Expectation)>,
}

impl Incarnation {
    /// The inner error is a store that went wrong with no further crash, and what it was opened on.
    pub fn record(
        subject: &Subject,
        adapters: &Adapters,
        keys: &BTreeSet<u16>,
        origin: &Origin,
        steps: &[Step],
    ) -> Result<Result<Self, (Rejection, Snapshot)>> {
        let (launch, scope) = (&subject.launch, subject.settings.scope()?);
        let patience = timeout(launch.timeout_seconds)?;
        let dir = origin.image.in_scratch()?;
        let mirror = match origin.past {
            Past::Kill(killed, point) => Mirror::after_kill(dir.path(), killed, point, scope),
            Past::Nothing | Past::PowerLoss => Mirror::new(dir.path(), &origin.image, scope),
        };
        let (here, is_first) = (
            launch.place().canonicalize()?,
            matches!(origin.past, Past::Nothing),
        );
        let (recorder, running) =
            Recorder::spawn(&launch.command, &here, (Stdio::piped(), None), mirror)?;

        let mut adapter = Adapter::new(Peer::of(running, patience));
        let lived = live(&mut adapter, dir.path(), keys, origin, steps);
        adapter.peer.finish();
        let stages = match lived {
            Ok(Ok(stages)) => stages,
            Ok(Err(rejection)) => return Ok(Err((rejection, origin.image.clone()))),
            Err(trouble) if is_first => return Err(trouble.context(BROKEN)),
            Err(trouble) => {
                return Ok(Err((
                    origin.expectation.refusal(&trouble),
                    origin.image.clone(),
                )));
            }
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
        let incarnation = Self {
            recording,
            keys: keys.clone(),
            stages: stages.collect(),
        };
        if is_first && let Some(rejection) = incarnation.check_finished(adapters, &dir)? {
            return Ok(Err((rejection, incarnation.recording.finished())));
        }
        Ok(Ok(incarnation))
    }

    /// A store that kept its data in memory or in another place would survive every image. So a
    /// new process must find everything in a copy of what was recorded, and then nothing in an
    /// empty directory. `dir` is where the store lived.
    fn check_finished(&self, adapters: &Adapters, dir: &ScratchCopy) -> Result<Option<Rejection>> {
        let expected = self.expectation_at(self.recording.events.len());
        let visit =
            |adapter: &mut Adapter, dir: &Path| adapter.visit(dir, &self.keys).context(BROKEN);
        let is_whole = |found: &Result<State>| {
            found
                .as_ref()
                .is_ok_and(|found| expected.after_reopen(found).is_ok())
        };
        let wrote = self
            .recording
            .unrecorded
            .files()
            .map(|wrote| format!(". It {wrote}"));

        // The copy must do without the original.
        let aside = dir.path().with_extension("aside");
        fs::rename(dir.path(), &aside)?;
        let mut adapter = adapters.fresh()?;
        let found = visit(&mut adapter, self.recording.finished().in_scratch()?.path());
        if !is_whole(&found)
            && fs::rename(&aside, dir.path()).is_ok()
            && is_whole(&visit(&mut adapters.fresh()?, dir.path()))
        {
            bail!(Unseen(format!(
                "the store finds its commits in its own directory, but not in a copy of what was \
                 recorded there, so no image can be judged{}",
                wrote.unwrap_or_default()
            )));
        }
        if let Err(mut rejection) = expected.after_reopen(&found?) {
            rejection.reason += "\nThat is what a new process finds after a clean close.";
            return Ok(Some(rejection));
        }
        ensure!(
            visit(&mut adapter, Snapshot::default().in_scratch()?.path())?.is_empty(),
            "the adapter finds values in an empty directory. It must forget a store on `close`, \
             and keep all of it under the \"dir\" that `open` names{}",
            wrote.unwrap_or_default()
        );
        Ok(None)
    }

    pub fn judge<'a>(&'a self, adapters: &'a Adapters) -> Reopener<'a> {
        Reopener {
            incarnation: self,
            adapters,
        }
    }

    pub fn origin_after(&self, crash: &Crash) -> Origin<'_> {
        Origin {
            image: crash.image(&self.recording),
            expectation: self.expectation_at(crash.point).clone(),
            past: Past::PowerLoss,
        }
    }

    pub fn origin_after_kill(&self, point: usize) -> Origin<'_> {
        Origin {
            image: self
                .recording
                .snapshot(self.recording.disk_at(point).cache()),
            expectation: self.expectation_at(point).clone(),
            past: Past::Kill(&self.recording, point),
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
    incarnation: &'a Incarnation,
    adapters: &'a Adapters<'a>,
}

impl Judge for Reopener<'_> {
    fn stage(&self, printed_bytes: usize) -> usize {
        self.incarnation.stage(printed_bytes)
    }

    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>> {
        let expected = &self.incarnation.stages[self.stage(printed.len())].1;
        let reopen = |mut adapter: Adapter| -> Result<_> {
            let rejection = match adapter.visit(image.in_scratch()?.path(), &self.incarnation.keys)
            {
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
    let found = adapter.open(dir, keys)?;
    let recovered = match origin.past {
        Past::Kill(..) => origin.expectation.after_kill(&found),
        Past::Nothing | Past::PowerLoss => origin.expectation.after_crash(&found),
    };
    let mut expected = match recovered {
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
