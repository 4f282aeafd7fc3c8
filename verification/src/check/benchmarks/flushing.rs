//! The order in which a store's pages reach the simulated disk.

use std::sync::Arc;

use anyhow::Result;
use pageproof::{Commit, Options};
use pageproof_engine::disk::Op;
use pageproof_engine::platform::{Backend, Event, Setup, SimPlatform, World, empty_disk};

const CACHE_PAGES: u64 = 1000;
/// The write cache's share.
pub const WRITE_CACHE_PAGES: u64 = CACHE_PAGES * 30 / 100;
const PAGE_BYTES: u64 = 512;
const FILE_NAME: &str = "data";

/// Commits a change to each of `pages` in turn and closes the store. Returns the pages that were
/// written. The clock stands still, so only a full write cache starts a round.
pub fn pages_written(pages: &[u64]) -> Result<Vec<u64>> {
    let world = Arc::new(World::new(&Setup::new(empty_disk(None))));
    let platform = SimPlatform::new(Backend::SingleThread, Arc::clone(&world));
    let store = Options::new()
        .pages(CACHE_PAGES)
        .page_size(PAGE_BYTES as usize)
        .commit(Commit::Delayed)
        .segment_bytes(64 << 10)
        .background(false)
        .open_on(platform, "/store")?;
    let file = store.open_file(FILE_NAME)?;
    let last = pages.iter().copied().max().unwrap_or(0);
    store.transact(|tx| tx.allocate_through(file.page(last)))?;
    store.checkpoint()?;
    world.drain_trace();

    let mut written = Vec::new();
    for (&page, number) in pages.iter().zip(1_u64..) {
        let mut tx = store.begin()?;
        tx.write(file.page(page))?[..8].copy_from_slice(&number.to_le_bytes());
        tx.commit()?;
        written.extend(page_writes(&world));
    }
    store.close()?;
    written.extend(page_writes(&world));
    Ok(written)
}

fn page_writes(world: &World) -> impl Iterator<Item = u64> {
    let entries = world.drain_trace().into_iter();
    entries.filter_map(|entry| match entry.event {
        Event::Disk {
            op: Op::Write { file, offset, .. },
            after,
        } if after.path(file).ends_with(FILE_NAME) => Some(offset / PAGE_BYTES),
        _ => None,
    })
}
