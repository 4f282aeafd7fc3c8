//! Checks the store's counters and files against their limits, whenever no step is running.

use pageproof_engine::disk::SimDisk;
use pageproof_engine::search::{Observed, Violation};

use super::AllowedStates;
use super::trace::TracePoint;
use crate::check::scenario::{Counters, Script, StoreNote, layout};

/// An upper bound on the log bytes that a record needs for each page beyond the page's own, and on
/// those of a record that creates, truncates or deletes a file.
const RECORD_OVERHEAD: u64 = 256;

pub struct BoundsChecker<'a> {
    script: &'a Script,
    has_background: bool,
    /// How far past its share the write cache can be taken by transactions that were admitted while
    /// it still had room.
    overshoot_pages: u64,
}

impl<'a> BoundsChecker<'a> {
    pub fn new(script: &'a Script, observed: &Observed<AllowedStates>) -> Self {
        let incarnation = script.incarnation(observed.incarnation);
        let sizes = incarnation.steps().map(|s| script.max_pages_of(&s.action));
        let largest = sizes.max().unwrap_or(0);
        // Opening makes the clusters, and may build their indexes in one transaction.
        let at_opening = if script.has_clusters() {
            8 * (1 + script.places.len() as u64)
        } else {
            0
        };
        Self {
            script,
            has_background: script.has_background(observed.incarnation),
            overshoot_pages: at_opening + incarnation.width() as u64 * largest,
        }
    }

    pub fn see(&self, point: &TracePoint) -> Result<(), Violation> {
        let Some(StoreNote::Counters(seen)) = point.note else {
            return Ok(());
        };
        self.check_memory(seen)?;
        if point.may_have_stopped {
            return Ok(());
        }
        let log_bytes = seen.stats.log_bytes;
        at_most("bytes of log to replay", log_bytes, self.max_log_bytes())?;
        (point.disk).map_or(Ok(()), |disk| self.check_files(seen, disk))
    }

    fn check_memory(&self, seen: &Counters) -> Result<(), Violation> {
        let (config, stats) = (&self.script.scenario.config, &seen.stats);
        let (pins, kept, cached) = (stats.pins, stats.kept_pages, stats.cached_pages);
        let listed = |ghost: bool| -> u64 {
            let queues = stats.queues.iter().filter(|queue| queue.ghost == ghost);
            queues.map(|queue| queue.len as u64).sum()
        };
        let (queued, ghosts) = (listed(false), listed(true));
        // The object cache's background thread may be writing an object back.
        let may_be_in_transaction = self.has_background && self.script.uses_objects;
        if pins != kept && !may_be_in_transaction || queued != cached {
            let problem = format!(
                "with no transaction open there are {pins} pins, {kept} of them the connections', \
                 {cached} cached pages, and {queued} in the policy's queues"
            );
            return Err(Violation::new("pinned", problem));
        }
        let max_object_bytes = config.number("object-bytes");
        at_most("bytes of objects", seen.object_bytes, max_object_bytes)?;
        let (capacity, max_capacity) = (stats.cache_capacity, config.max_cached_pages());
        at_most("cached pages", cached, capacity)?;
        at_most("pages of room in the read cache", capacity, max_capacity)?;
        at_most("ghosts", ghosts, capacity / 2)?;
        let max_dirty = config.write_cache_pages() - 1 + self.overshoot_pages;
        at_most("dirty pages", stats.dirty_pages, max_dirty)?;
        // A flusher at work may still hold frames that both caches have let go.
        let frames = seen.frames.filter(|_| !self.has_background).unwrap_or(0) as u64;
        at_most("frames in memory", frames, cached + stats.dirty_pages)
    }

    fn check_files(&self, seen: &Counters, disk: &SimDisk) -> Result<(), Violation> {
        let config = &self.script.scenario.config;
        let (mut page_files, mut page_bytes, mut segments) = (0, 0, 0);
        disk.cache().visit_files(|name, contents| {
            let name = name.to_str().unwrap_or_default();
            if layout::page_file(name).is_some() {
                page_files += 1;
                page_bytes += contents.size();
            }
            segments += u64::from(layout::segment_start(name).is_some());
        });
        at_most("page files on the disk", page_files, seen.files as u64)?;
        if let Some(limit) = config.max_size() {
            at_most("bytes of pages", page_bytes, limit)?;
        }
        let span = config.number("segment-bytes") - layout::SEGMENT_HEADER_BYTES;
        let log_bytes = if self.has_background {
            self.max_log_bytes()
        } else {
            seen.stats.log_bytes
        };
        at_most("log segments", segments, log_bytes / span + 2)
    }

    fn max_log_bytes(&self) -> u64 {
        let config = &self.script.scenario.config;
        // A diff holds the old bytes and the new.
        let for_each_page = 3 * config.page_size() as u64 + RECORD_OVERHEAD;
        config.number("log-limit")
            + (self.overshoot_pages + 8) * RECORD_OVERHEAD
            + self.overshoot_pages * for_each_page
    }
}

fn at_most(what: &str, found: u64, limit: u64) -> Result<(), Violation> {
    if found > limit {
        let problem = format!("there are {found} {what}, and the limit is {limit}");
        return Err(Violation::new("bounded", problem));
    }
    Ok(())
}
