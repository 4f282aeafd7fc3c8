//! The way to a failure: each life with its schedule and its fault, and what struck after it.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::run::execute::execute;
use super::run::execution::Execution;
use super::scheduler::schedule::Schedule;
use super::{Beliefs, Case, Damage, Life, Objection, Subject, Violation};
use crate::disk::{Loss, LostCall, SimDisk};
use crate::platform::{Checked, Fault, Setup, Site, Solo, Trace, World};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    pub life: Life,
    pub schedule: Schedule,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<Fault>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crash: Option<Crash>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub damage: Option<Damage>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Crash {
    /// How many entries of the trace came before it.
    pub at: usize,
    /// None if only the process died.
    pub loss: Option<Loss>,
}

/// Why a search ends before its time.
pub enum Stop {
    Broken(Violation, Vec<Leg>),
    Unmodelled(String),
    OutOfBudget,
}

/// Where a life begins.
pub struct Start<S: Subject> {
    pub disk: SimDisk,
    pub belief: S::Belief,
    pub path: Vec<Leg>,
}

impl<S: Subject> Start<S> {
    pub fn origin(subject: &S) -> Self {
        let (disk, belief) = subject.origin();
        Self {
            disk,
            belief,
            path: Vec::new(),
        }
    }

    pub fn setup(
        &self,
        subject: &S,
        life: Life,
        fault: Option<Fault>,
        sabotage: &Option<Site>,
    ) -> Setup {
        Setup {
            fault,
            sabotage: sabotage.clone(),
            clock_moves: subject.shape(life).clock_moves,
            ..Setup::new(self.disk.clone())
        }
    }

    /// The path that goes on from here through `execution`.
    pub fn path_through(
        &self,
        life: Life,
        fault: Option<Fault>,
        execution: &Execution,
    ) -> Vec<Leg> {
        let schedule = execution.schedule.clone();
        let leg = Leg {
            life,
            schedule,
            fault,
            crash: None,
            damage: None,
        };
        [&self.path[..], &[leg]].concat()
    }

    pub fn judge(
        &self,
        subject: &S,
        life: Life,
        fault: Option<Fault>,
        execution: &Execution,
    ) -> Result<Beliefs<S::Belief>, Stop> {
        let verdict = match &execution.objection {
            Some(objection) => Err(objection.clone()),
            None => subject.judge(&Case {
                life,
                belief: &self.belief,
                disk: Some(&self.disk),
                trace: &execution.trace,
                is_disturbed: fault.is_some(),
            }),
        };
        verdict.map_err(|objection| match objection {
            Objection::Violation(violation) => {
                Stop::Broken(violation, self.path_through(life, fault, execution))
            }
            Objection::Unmodelled(why) => Stop::Unmodelled(why),
        })
    }

    pub fn damaged(&self, subject: &S, damage: &Damage) -> Self {
        let world = Arc::new(World::new(&Setup::new(self.disk.clone())));
        // A file that is not there is as damaged as it can be.
        let _ = damage.inflict(&Checked::<Solo>::new(Arc::clone(&world)), Path::new("/"));
        let (trace, ..) = world.take();
        let mut path = self.path.clone();
        path.last_mut().expect("damage follows a life").damage = Some(damage.clone());
        Self {
            disk: trace
                .disk_after(trace.entries.len())
                .unwrap_or(&self.disk)
                .clone(),
            belief: subject.after_damage(&self.belief, damage),
            path,
        }
    }
}

/// One life of a path, as it really went.
pub struct Chapter {
    pub leg: Leg,
    /// Up to the crash or the violation.
    pub trace: Trace,
    /// What the power loss took, in words.
    pub lost: Vec<String>,
    pub lost_calls: Vec<LostCall>,
}

pub struct Retraced {
    pub chapters: Vec<Chapter>,
    /// The violation, or why the path no longer leads to one.
    pub outcome: Result<Violation, String>,
}

pub fn retrace<S: Subject>(subject: &Arc<S>, sabotage: &Option<Site>, path: &[Leg]) -> Retraced {
    let mut chapters = Vec::new();
    let outcome = follow(subject, sabotage, path, &mut chapters);
    Retraced { chapters, outcome }
}

fn follow<S: Subject>(
    subject: &Arc<S>,
    sabotage: &Option<Site>,
    path: &[Leg],
    chapters: &mut Vec<Chapter>,
) -> Result<Violation, String> {
    let mut start = Start::origin(&**subject);
    for leg in path {
        if matches!(leg.life, Life::Scripted(index) if index >= subject.lives()) {
            return Err("it names a life that there is not".into());
        }
        let setup = Setup {
            lists_locks: true,
            ..start.setup(subject, leg.life, leg.fault, sabotage)
        };
        let execution = execute(subject, leg.life, setup, &leg.schedule);
        let execution = execution.ok_or("loom's search ends before the saved execution")?;
        let verdict = start.judge(subject, leg.life, leg.fault, &execution);
        let Execution {
            mut trace,
            schedule,
            ..
        } = execution;
        let beliefs = match verdict {
            Ok(beliefs) => beliefs,
            Err(Stop::Broken(violation, _)) => {
                trace.entries.truncate(violation.at.unwrap_or(usize::MAX));
                let leg = Leg {
                    schedule,
                    crash: None,
                    damage: None,
                    ..leg.clone()
                };
                chapters.push(Chapter {
                    leg,
                    trace,
                    lost: Vec::new(),
                    lost_calls: Vec::new(),
                });
                return Ok(violation);
            }
            Err(Stop::Unmodelled(why)) => return Err(why),
            Err(Stop::OutOfBudget) => unreachable!("judging takes no budget"),
        };
        if schedule != leg.schedule {
            return Err("the threads can no longer take the saved schedule".into());
        }
        let at = leg
            .crash
            .as_ref()
            .map_or(trace.entries.len(), |crash| crash.at);
        if at > trace.entries.len() {
            return Err("the run ends before the saved crash point".into());
        }
        trace.entries.truncate(at);
        let mut disk = trace.disk_after(at).unwrap_or(&start.disk).clone();
        let (mut lost, mut lost_calls) = (Vec::new(), Vec::new());
        if let Some(loss) = leg.crash.as_ref().and_then(|crash| crash.loss.as_ref()) {
            let unsynced = disk.total_loss().lost.len();
            if !loss.lost.is_sorted() || loss.lost.last().is_some_and(|&last| last >= unsynced) {
                return Err("what the saved crash loses is no longer unsynced there".into());
            }
            (lost, lost_calls) = (disk.describe(loss), disk.lost_calls(loss));
            disk = disk.after_power_loss(loss);
        }
        let (_, belief) = beliefs
            .into_iter()
            .rfind(|(since, _)| *since <= at)
            .expect("one from the start");
        start = Start {
            disk,
            belief,
            path: vec![leg.clone()],
        };
        if let Some(damage) = &leg.damage {
            start = start.damaged(subject, damage);
        }
        chapters.push(Chapter {
            leg: leg.clone(),
            trace,
            lost,
            lost_calls,
        });
    }
    Err("the saved steps no longer break anything".into())
}
