//! Looking for a check that notices one weakened call site.

use std::time::Instant;

use super::{Effort, Engine, SearchResult};
use crate::platform::{Site, Weakening};
use crate::report::{CheckResult, Status};

impl Weakening {
    /// The engine that is likeliest to notice it.
    pub fn engine(self) -> Engine {
        match self {
            Self::SkipFileSync | Self::SkipDirSync | Self::SwallowError => Engine::Crash,
            Self::DropWakeUp | Self::WaitingTryLock => Engine::Shuttle,
            Self::Ordering => Engine::Loom,
        }
    }
}

/// Runs each check briefly, which catches most sabotage. If none notices and the site has no
/// explanation, runs each again with its usual budget.
pub fn try_sabotage<Check, Error>(
    site: &Site,
    explanation: Option<&str>,
    checks: &[Check],
    mut run: impl FnMut(&Check, Effort) -> Result<SearchResult, Error>,
) -> Result<SearchResult, Error> {
    let started = Instant::now();
    let mut result = CheckResult::new(site.to_string(), site.kind.engine().to_string());
    result
        .extra
        .insert("kind".into(), site.kind.to_string().into());
    let efforts: &[Effort] = match explanation {
        Some(_) => &[Effort::Brief],
        None => &[Effort::Brief, Effort::Quick],
    };
    let (mut caught, mut unfinished) = (None, None);
    for (&effort, check) in efforts
        .iter()
        .flat_map(|effort| checks.iter().map(move |check| (effort, check)))
    {
        let searched = run(check, effort)?;
        result.executions += searched.result.executions;
        result.crash_images += searched.result.crash_images;
        match searched.result.status {
            Status::Failed => caught = Some(searched),
            Status::Inconclusive if searched.result.executions == 0 => {
                unfinished = searched.result.message
            }
            _ => {}
        }
        if caught.is_some() {
            break;
        }
    }
    let mut saved = None;
    if let Some(searched) = caught {
        result
            .extra
            .insert("scenario".into(), searched.result.name.into());
        result.extra.extend(searched.result.extra);
        result.timeline = searched.result.timeline;
        (result.status, saved) = (Status::Caught, searched.saved);
        (result.violation, result.message) = (searched.result.violation, searched.result.message);
    } else if unfinished.is_some() {
        result.message = unfinished;
    } else if let Some(reason) = explanation {
        result.status = Status::Explained;
        result.extra.insert("reason".into(), reason.into());
    } else {
        result.status = Status::Survived;
        result.message =
            Some("no check notices: add the one that needs this call, or delete the call".into());
    }
    result.seconds = started.elapsed().as_secs_f64();
    Ok(SearchResult {
        saved,
        ..SearchResult::from(result)
    })
}
