//! Shrinks rejected images to the fewest lost calls, and groups those that have one cause.

use std::collections::{BTreeSet, HashSet};
use std::mem::{Discriminant, discriminant};

use anyhow::Result;

use super::search::{Crash, Findings, Rejection, Search};
use crate::disk::{Loss, Op, SimDisk, fewest_losses};
use crate::record::Recording;

const MAX_CAUSES: usize = 5;
/// How many more images may be judged for the sake of shrinking.
const SHRINK_BUDGET: usize = 400;
/// What waiting out a timeout takes from that budget.
const TIMEOUT_COST: usize = 200;

pub struct Cause {
    pub crash: Crash,
    pub rejection: Rejection,
    /// How many of the rejected images it accounts for.
    pub images: usize,
    /// Whether shrinking ran to its end.
    is_minimal: bool,
    signature: Signature,
}

impl Cause {
    /// A last line for the story of a crash, if one is due.
    pub fn caveat(&self) -> &'static str {
        if self.is_minimal {
            ""
        } else {
            "\n  - fewer losses may do: shrinking was cut short"
        }
    }
}

/// The kinds of call that are lost, and their paths. `000001.log` and `000002.log` count as one.
type Signature = HashSet<(Discriminant<Op>, String)>;

/// The simplest causes come first.
pub fn causes(search: &Search, mut findings: Findings) -> Result<Vec<Cause>> {
    let mut rejected: Vec<_> = std::mem::take(&mut findings.rejected)
        .into_values()
        .collect();
    rejected.sort_by_key(|(crash, _)| crash.loss.lost.len());
    let mut shrinker = Shrinker {
        search,
        findings,
        budget: SHRINK_BUDGET,
    };
    let mut causes: Vec<Cause> = Vec::new();
    for (crash, rejection) in rejected {
        let disk = search.recording.disk_at(crash.point);
        let lost = signature(search.recording, &disk, &crash.loss);
        let explains = |known: &&mut Cause| {
            known.signature.is_subset(&lost) && known.signature.is_empty() == lost.is_empty()
        };
        if let Some(known) = causes.iter_mut().find(explains) {
            known.images += 1;
        } else if causes.is_empty() || (causes.len() < MAX_CAUSES && shrinker.budget > 0) {
            let cause = shrinker.shrink(&disk, crash, rejection)?;
            match causes
                .iter_mut()
                .find(|known| known.signature == cause.signature)
            {
                Some(known) => known.images += 1,
                None => causes.push(cause),
            }
        }
    }
    Ok(causes)
}

struct Shrinker<'a> {
    search: &'a Search<'a>,
    findings: Findings,
    budget: usize,
}

impl Shrinker<'_> {
    fn shrink(&mut self, disk: &SimDisk, crash: Crash, mut rejection: Rejection) -> Result<Cause> {
        let (point, mut trouble) = (crash.point, None);
        let loss = fewest_losses(crash.loss, |loss| match self.verdict(disk, point, loss) {
            Ok(Some(smaller)) => {
                rejection = smaller;
                true
            }
            Ok(None) => false,
            Err(error) => {
                (trouble, self.budget) = (Some(error), 0);
                false
            }
        });
        trouble.map_or(Ok(()), Err)?;

        // Losing just the latest calls is the same as stopping before them.
        let key = (self.search).key(disk.after_power_loss(&loss).cache(), point);
        let crash = match self.findings.without_loss.get(&key) {
            Some(&point) => Crash {
                point,
                loss: Loss::default(),
            },
            None => Crash { point, loss },
        };
        Ok(Cause {
            signature: signature(self.search.recording, disk, &crash.loss),
            crash,
            rejection,
            images: 1,
            is_minimal: self.budget > 0,
        })
    }

    /// `None` too when the budget is spent.
    fn verdict(&mut self, disk: &SimDisk, point: usize, loss: &Loss) -> Result<Option<Rejection>> {
        let image = disk.after_power_loss(loss);
        let key = self.search.key(image.cache(), point);
        if !self.findings.verdicts.contains_key(&key) && self.budget > 0 {
            let verdict = self.search.judge(image.cache(), point)?;
            let timed_out = verdict
                .as_ref()
                .is_some_and(|rejection| rejection.timed_out);
            self.budget = (self.budget).saturating_sub(if timed_out { TIMEOUT_COST } else { 1 });
            self.findings.verdicts.insert(key, verdict);
        }
        Ok(self.findings.verdicts.get(&key).cloned().flatten())
    }
}

fn signature(recording: &Recording, disk: &SimDisk, loss: &Loss) -> Signature {
    let lost: BTreeSet<usize> = (disk.lost_calls(loss).iter())
        .map(|lost| lost.call - recording.start.calls())
        .collect();
    let mark = |op: &Op| {
        let path = match op {
            Op::Link(entry, _) | Op::Unlink(entry) | Op::Rename(_, entry) => disk.entry_path(entry),
            Op::Write { file, .. } | Op::SetSize { file, .. } => disk.path(*file).to_owned(),
            _ => String::new(),
        };
        (
            discriminant(op),
            path.replace(|c: char| c.is_ascii_digit(), ""),
        )
    };
    (recording.calls().enumerate())
        .filter(|(call, _)| lost.contains(call))
        .map(|(_, op)| mark(op))
        .collect()
}
