//! The store's counters in Prometheus text format.

use std::fmt;

use super::Stats;

impl Stats {
    /// The counters in Prometheus text format, version 0.0.4. Every name starts with `pageproof_`.
    ///
    /// ```
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let dir = tempfile::tempdir()?;
    /// let store = pageproof::Store::open(&dir)?;
    /// let text = store.stats().prometheus().to_string();
    /// assert!(text.contains("\npageproof_cache_hits_total 0\n"));
    /// # Ok(()) }
    /// ```
    pub fn prometheus(&self) -> impl fmt::Display {
        Prometheus(self)
    }
}

struct Prometheus<'a>(&'a Stats);

impl fmt::Display for Prometheus<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let s = self.0;
        #[rustfmt::skip]
        let metrics = [
            ("cache_hits_total", s.hits, "Pages found in the read cache."),
            ("cache_misses_total", s.misses, "Pages taken from the write cache or a file."),
            ("cache_evictions_total", s.evictions, "Pages that left the read cache to make room."),
            ("cache_pages", s.cached_pages, "Pages in the read cache."),
            ("cache_capacity_pages", s.cache_capacity, "Pages that the read cache may hold."),
            ("cache_pins", s.pins, "The sum of all usage counters."),
            ("connections", s.connections, "Open connections."),
            ("kept_pages", s.kept_pages, "Pins that the connections' caches hold."),
            ("offloaded_pages_total", s.offloaded_pages, "Changed pages that were offloaded."),
            ("dirty_pages", s.dirty_pages, "Pages in the write cache."),
            ("flushed_pages_total", s.flushed_pages, "Pages written by flushers and checkpoints."),
            ("skipped_groups_total", s.skipped_groups, "Busy groups that a round passed over."),
            ("log_syncs_total", s.log_syncs, "Syncs of the log."),
            ("log_bytes", s.log_bytes, "Log that a recovery would replay."),
            ("checkpoints_total", s.checkpoints, "Checkpoints that have ended."),
            ("recovered", s.recovered.into(), "1 if the store had not been closed cleanly."),
            ("recovered_records", s.recovered_records, "Log records that recovery replayed."),
            ("recovered_pages", s.recovered_pages, "Pages that recovery rebuilt."),
        ];
        for (name, value, help) in metrics {
            describe(f, name, help)?;
            writeln!(f, "pageproof_{name} {value}")?;
        }
        describe(f, "cache_queue_keys", "Keys in each queue of the policy.")?;
        s.queues.iter().try_for_each(|queue| {
            let labels = format!(r#"queue="{}",ghost="{}""#, queue.name, queue.ghost);
            writeln!(f, "pageproof_cache_queue_keys{{{labels}}} {}", queue.len)
        })
    }
}

fn describe(f: &mut fmt::Formatter<'_>, name: &str, help: &str) -> fmt::Result {
    let is_counter = name.ends_with("_total");
    let kind = if is_counter { "counter" } else { "gauge" };
    writeln!(f, "# HELP pageproof_{name} {help}")?;
    writeln!(f, "# TYPE pageproof_{name} {kind}")
}
