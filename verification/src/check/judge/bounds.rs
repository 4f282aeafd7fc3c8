//! Holds the store's counters and files to their limits, whenever no step is running.

use pageproof_engine::disk::SimDisk;
use pageproof_engine::search::{Observed, Violation};

use super::AllowedStates;
use super::trace::TracePoint;
use crate::check::scenario::{Counters, Script, StoreNote, layout};

/// More than a record takes for each page beside its bytes, and for a change of the files.
const RECORD_OVERHEAD: u64 = 256;

pub struct BoundsChecker<'a> {
    script: &'a Script,
    has_background: bool,
    /// How far transactions that were let in can take the write cache past its share.
    overshoot_pages: u64,
}

impl<'a> BoundsChecker<'a> {
    pub fn new(script: &'a Script, observed: &Observed<AllowedStates>) -> Self {
        let incarnation = script.incarnation(observed.incarnation);
        let largest = incarnation
            .steps()
            .map(|step| script.max_pages_of(&step.action))
            .max()
            .unwrap_or(0);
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
        at_most(
            "bytes of log to replay",
            seen.stats.log_bytes,
            self.max_log_bytes(),
        )?;
        point
            .disk
            .map_or(Ok(()), |disk| self.check_files(seen, disk))
    }

    fn check_memory(
        &self,
        Counters {
            stats,
            frames,
            object_bytes,
            ..
        }: &Counters,
    ) -> Result<(), Violation> {
        let config = &self.script.scenario.config;
        let listed = |ghost: bool| {
            stats
                .queues
                .iter()
                .filter(|q| q.ghost == ghost)
                .map(|q| q.len as u64)
                .sum::<u64>()
        };
        let may_be_in_transaction = self.has_background && self.script.uses_objects;
        if stats.pins != stats.kept_pages && !may_be_in_transaction
            || listed(false) != stats.cached_pages
        {
            return Err(Violation::new(
                "pinned",
                format!(
                    "with no transaction open there are {} pins, {} of them the connections', {} cached pages, and {} in the policy's queues",
                    stats.pins,
                    stats.kept_pages,
                    stats.cached_pages,
                    listed(false)
                ),
            ));
        }
        at_most(
            "bytes of objects",
            *object_bytes,
            config.number("object-bytes"),
        )?;
        at_most("cached pages", stats.cached_pages, stats.cache_capacity)?;
        at_most(
            "pages of room in the read cache",
            stats.cache_capacity,
            config.max_cached_pages(),
        )?;
        at_most("ghosts", listed(true), stats.cache_capacity / 2)?;
        at_most(
            "dirty pages",
            stats.dirty_pages,
            config.write_cache_pages() - 1 + self.overshoot_pages,
        )?;
        // A flusher at work may still hold frames that both caches have let go.
        match frames.filter(|_| !self.has_background) {
            Some(frames) => at_most(
                "frames in memory",
                frames as u64,
                stats.cached_pages + stats.dirty_pages,
            ),
            None => Ok(()),
        }
    }

    fn check_files(&self, seen: &Counters, disk: &SimDisk) -> Result<(), Violation> {
        let paths: Vec<String> = layout::files(disk.cache()).map(|(path, _)| path).collect();
        let page_files = paths
            .iter()
            .flat_map(|path| layout::page_file(path))
            .count();
        at_most(
            "page files on the disk",
            page_files as u64,
            seen.files as u64,
        )?;
        if let Some(limit) = self.script.scenario.config.max_size() {
            let files =
                layout::files(disk.cache()).filter(|(path, _)| layout::page_file(path).is_some());
            at_most(
                "bytes of pages",
                files.map(|(_, contents)| contents.size()).sum(),
                limit,
            )?;
        }
        let span =
            self.script.scenario.config.number("segment-bytes") - layout::SEGMENT_HEADER_BYTES;
        let log_bytes = if self.has_background {
            self.max_log_bytes()
        } else {
            seen.stats.log_bytes
        };
        let segments = paths
            .iter()
            .flat_map(|path| layout::segment_start(path))
            .count();
        at_most("log segments", segments as u64, log_bytes / span + 2)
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
        return Err(Violation::new(
            "bounded",
            format!("there are {found} {what}, and the limit is {limit}"),
        ));
    }
    Ok(())
}
