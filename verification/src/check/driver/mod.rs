//! Runs one incarnation of a scenario against the stack, through its public API, on any stage.
//! It notes what happens and judges nothing.

mod client;
mod objects;
mod open_store;
mod places;
mod tables;
mod threads;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use pageproof::platform::Disk;
use pageproof::{Error, Options, Result, records};
use pageproof_engine::platform::{Site, TestPlatform, short_path};
use pageproof_engine::search::{Damage, DamageKind, Incarnation};

use super::scenario::injections::InjectionSource;
use super::scenario::{
    Call, LOG_DIR, Outcome, Page, Restart, STORE_DIR, Script, StoreNote, layout,
};
use client::call;
use open_store::OpenStore;

/// Enough for the opening to outlast a fault of the scenario's and one of the engine's.
const OPEN_ATTEMPTS: usize = 3;

pub fn drive<P: TestPlatform>(
    script: &Arc<Script>,
    incarnation: Incarnation,
    platform: &P,
    root: &Path,
) {
    let (config, plan) = (&script.scenario.config, script.incarnation(incarnation));
    let has_background = script.has_background(incarnation);
    let log_dir = root.join(if config.has_log_apart() {
        LOG_DIR
    } else {
        STORE_DIR
    });
    let options = config.options().background(has_background).log_dir(log_dir);
    let dir = root.join(STORE_DIR);

    if incarnation == Incarnation::Probe {
        call(platform, Call::Fsck, || {
            fsck(script, platform, &options, &dir)
        });
    }
    if let Some(fault) = plan.opening_fault {
        platform.arm(
            fault,
            script.injection_at(&InjectionSource::Opening(incarnation)),
        );
    }
    let open = || {
        OpenStore::new(
            script,
            incarnation,
            platform,
            options.open_on(platform.clone(), &dir)?,
        )
    };
    let Some(store) = until_open(platform, open).map(Arc::new) else {
        return;
    };
    store.note_counters();
    if !matches!(incarnation, Incarnation::Scripted(_)) {
        call(platform, Call::ReadBack, || {
            store.read_back().map(Outcome::ReadBack)
        });
    }
    threads::run_blocks(&store, incarnation);

    let store = Arc::into_inner(store).expect("every thread has ended");
    if matches!(plan.ending, Restart::Kill | Restart::PowerLoss) {
        return platform.die();
    }
    call(platform, Call::Close, || {
        store.close().map(|()| Outcome::DONE)
    });
    if let Restart::Damage(harm, target) = &plan.ending
        && damage(platform, root, *harm, target, config.page_size() as u64)
    {
        platform.mark("disk.damaged");
        platform.took_effect(script.injection_at(&InjectionSource::Ending(incarnation)));
    }
}

/// Whether a call site is the driver's own. Sabotage is for the stack, and leaves those alone.
pub fn owns(site: &Site) -> bool {
    let folder = Path::new(short_path(file!())).parent();
    folder.is_some_and(|folder| Path::new(&site.file).starts_with(folder))
}

/// Returns whether it was done in full. What is not there is left alone.
fn damage<P: TestPlatform>(
    platform: &P,
    root: &Path,
    harm: DamageKind,
    target: &Option<Page>,
    page_size: u64,
) -> bool {
    let names = platform
        .disk()
        .list(&root.join(STORE_DIR))
        .unwrap_or_default();
    let is_target = |name: &&str| match target {
        Some((file, _)) => layout::page_file(name) == Some(file),
        None => *name == layout::MASTER,
    };
    let Some(name) = names.iter().flat_map(|name| name.to_str()).rfind(is_target) else {
        return false;
    };
    let (offset, length) = target
        .as_ref()
        .map_or((0, u64::MAX), |(_, page)| (page * page_size, page_size));
    let damage = Damage {
        path: format!("{STORE_DIR}/{name}"),
        harm,
        offset,
        length,
    };
    platform.note(StoreNote::Damaging(damage.clone()));
    // If a fault cuts it short, that is damage too.
    damage.inflict(platform.disk(), root).is_ok()
}

fn until_open<P: TestPlatform>(
    platform: &P,
    open: impl Fn() -> Result<OpenStore<P>>,
) -> Option<OpenStore<P>> {
    let mut store = None;
    for _ in 0..OPEN_ATTEMPTS {
        let attempt = || {
            store = Some(open()?);
            Ok(Outcome::DONE)
        };
        if !call(platform, Call::Open, attempt) {
            break;
        }
    }
    store
}

fn fsck<P: TestPlatform>(
    script: &Script,
    platform: &P,
    options: &Options,
    dir: &Path,
) -> Result<Outcome> {
    let found = options
        .check_integrity_on(platform.clone(), dir)
        .and_then(|found| {
            if found.damage.is_empty() && script.has_clusters() {
                return records::check(&mut options.inspect_on(platform.clone(), dir)?);
            }
            Ok(found.damage)
        });
    match found.map(|damage| damage.into_iter().next()) {
        Ok(Some(damage)) => Err(Error::Damaged(damage)),
        Ok(None) | Err(Error::NoStore(_)) => Ok(Outcome::DONE),
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(Outcome::DONE),
        Err(error) => Err(error),
    }
}
