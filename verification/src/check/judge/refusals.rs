//! When a limit excuses a refused call: only if what the call asks for, together with what is in
//! use at the time, can reach that limit.

use std::collections::{BTreeMap, BTreeSet};

use pageproof_model::objects::Mode;

use super::failed_call::FailedCall;
use crate::check::scenario::{
    Action, Block, Call, EMPTY_CLUSTER_PAGES, FailureKind, Limit, OBJECT_BYTES_PER_LETTER,
    ObjectStep, Page, Request, Verb, layout,
};

/// An object's key in a scenario, and its bookkeeping.
const OBJECT_OVERHEAD: u64 = 8 + 200;

impl FailedCall<'_> {
    pub fn may_be_refused(&self, limit: Limit) -> bool {
        let max_pages = self.script.scenario.config.max_cached_pages();
        match (limit, self.call.action()) {
            (Limit::Size, _) => self.may_be_full(),
            (Limit::Memory, _) => self.may_run_out_of_memory(),
            (Limit::Claims, Some(action)) => {
                let connects = matches!(action, Action::Scan(_) | Action::Keep(_));
                (connects || !action.pages().is_empty()) && self.claims() > max_pages * 2 / 3
            }
            (Limit::ObjectCache, Some(Action::Object(ObjectStep::Request(request)))) => {
                self.may_not_be_cached(request)
            }
            _ => false,
        }
    }

    /// If a limit rightly keeps the store from being opened or read back, nothing can be judged.
    /// Returns the message that says so.
    pub fn prevents_checking(&self) -> Option<String> {
        let FailureKind::Refused(limit) = self.failure.kind else {
            return None;
        };
        let (call, key) = (self.call, limit.key());
        let reads_back = matches!(call, Call::Fsck | Call::Open | Call::ReadBack);
        (reads_back && self.may_be_refused(limit)).then(|| {
            format!(
                "`{call}` was refused for want of room, so the store could not be checked; \
                 raise `{key}`"
            )
        })
    }

    fn may_run_out_of_memory(&self) -> bool {
        let pins = match self.call {
            Call::Step(step) if self.script.max_pages_of(&step.action) > 0 => {
                self.max_pins(&step.action) + self.claims()
            }
            Call::Close if self.script.uses_objects => {
                self.max_pins(&Action::Object(ObjectStep::Sync))
            }
            Call::Step(_) | Call::Close => 0,
            // These read one page of a file at a time, or one record of a cluster.
            Call::Fsck | Call::Open | Call::ReadBack => {
                let sizes = self.script.clusters().map(|name| self.pages_in(&[name]));
                let largest = sizes.max().unwrap_or(0);
                largest.min(self.script.max_pages_for_records(1))
            }
        };
        pins > self.script.scenario.config.max_cached_pages()
    }

    /// A file grows to the page that is named. A cluster grows by one page at a time.
    fn may_be_full(&self) -> bool {
        let written: Vec<&Page> = match self.call.action() {
            Some(Action::Copy(pairs)) => pairs.iter().map(|(to, _)| to).collect(),
            Some(action @ (Action::Write(_) | Action::Abort(_) | Action::Erase(_))) => {
                action.pages()
            }
            _ => Vec::new(),
        };
        let (records, pages): (Vec<&Page>, _) = written.iter().partition(|p| self.is_record(p));
        let grows_cluster = !records.is_empty() || self.may_write_back();
        let mut sizes = self.file_sizes();
        for (file, number) in &pages {
            let size = sizes.entry(file.to_string()).or_default();
            *size = (number + 1).max(*size);
        }
        let config = &self.script.scenario.config;
        let wanted = sizes.values().sum::<u64>() + u64::from(grows_cluster);
        (grows_cluster || !pages.is_empty())
            && (config.max_size()).is_some_and(|most| wanted * config.page_size() as u64 > most)
    }

    /// The most pages that each file has during the call. Real files cannot be watched, so for them
    /// this is all that the whole scenario could allocate.
    fn file_sizes(&self) -> BTreeMap<String, u64> {
        let (script, mut sizes) = (self.script, BTreeMap::new());
        let mut at_least = |file: &str, pages: u64| {
            let size = sizes.entry(file.to_owned()).or_default();
            *size = pages.max(*size);
        };
        if let Some(disks) = self.disks() {
            for (path, contents) in disks.flat_map(|disk| layout::files(disk.cache())) {
                let pages = contents.size() / script.scenario.config.page_size() as u64;
                layout::page_file(&path).inspect(|file| at_least(file, pages));
            }
            return sizes;
        }
        for (file, number) in script.places.iter().filter(|place| !self.is_record(place)) {
            at_least(file, number + 1);
        }
        for cluster in script.clusters() {
            let actions = script.scenario.steps().map(|step| &step.action);
            let users = actions.filter(|action| script.clusters_of(action).contains(&cluster));
            let touched: u64 = users.map(|action| script.max_pages_of(action)).sum();
            at_least(&format!("{cluster}."), EMPTY_CLUSTER_PAGES + touched);
        }
        sizes
    }

    /// How many pages can be in use at once. Alone, a transaction needs one frame for all that it
    /// changes, since it can offload them.
    fn max_pins(&self, action: &Action) -> u64 {
        let (script, mut beside) = (self.script, self.concurrent_steps());
        if script.has_background(self.observed.incarnation) {
            beside.push(vec![&Action::Object(ObjectStep::Lifecheck)]);
        }
        let largest = |thread: &Vec<&Action>| thread.iter().map(|a| script.max_pages_of(a)).max();
        let by_others: u64 = beside.iter().filter_map(largest).sum();
        let is_alone = by_others == 0 && self.clusters().is_empty();
        let own = match action {
            Action::Write(_) | Action::Abort(_) | Action::Erase(_) if is_alone => 1,
            Action::Copy(pairs) if is_alone => {
                (pairs.len() as u64 + 1).min(script.max_pages_of(action))
            }
            _ => script.max_pages_of(action),
        };
        let actions: Vec<&Action> = beside.into_iter().flatten().chain([action]).collect();
        (own + by_others).min(self.pages_within_reach(&actions))
    }

    /// The pages that the steps name, each once, and all those of the clusters that they work in.
    fn pages_within_reach(&self, actions: &[&Action]) -> u64 {
        let places = actions.iter().flat_map(|action| action.pages());
        let named: BTreeSet<&Page> = places.filter(|place| !self.is_record(place)).collect();
        let clusters = actions.iter().flat_map(|a| self.script.clusters_of(a));
        named.len() as u64 + self.pages_in(&clusters.collect::<Vec<_>>())
    }

    /// The pages of these clusters and of their indexes.
    fn pages_in(&self, clusters: &[&str]) -> u64 {
        let mut sizes = self.file_sizes();
        sizes.retain(|file, _| {
            (file.split_once('.')).is_some_and(|(cluster, _)| clusters.contains(&cluster))
        });
        sizes.values().sum()
    }

    /// The most pages that connections may have set aside: one connection for each thread of the
    /// step's block, and one for the steps outside `parallel` blocks.
    fn claims(&self) -> u64 {
        let config = &self.script.scenario.config;
        let (Call::Step(step), true) = (self.call, config.has_connections()) else {
            return 0;
        };
        let resized = self.steps_so_far().filter_map(|action| match action {
            Action::Keep(pages) => *pages,
            _ => None,
        });
        let kept = resized.fold(config.number("connection-cache"), u64::max);
        let connections = match self.script.block_of(step) {
            Some(Block::Parallel(threads)) => 1 + threads.len() as u64,
            _ => 1,
        };
        connections * (kept + config.number("max-active-pages") + config.number("spare-max"))
    }

    /// The object may be too large for a shard. CLFUS also turns one away when the shard is full.
    fn may_not_be_cached(&self, request: &Request) -> bool {
        let (script, config) = (self.script, &self.script.scenario.config);
        let charge = |letters: usize| (letters * OBJECT_BYTES_PER_LETTER) as u64 + OBJECT_OVERHEAD;
        let max_charge = |&key: &u64| {
            let of_key = script.scenario.requests().filter(|other| other.key == key);
            charge(of_key.filter_map(Request::text).map(|t| t.len()).sum())
        };
        let needed = match &request.verb {
            Verb::Put(_) | Verb::Append(_) if config.has_clfus() => {
                script.object_keys.iter().map(max_charge).sum()
            }
            Verb::Put(text) => charge(text.len()),
            Verb::Append(_) => max_charge(&request.key),
            _ => 0,
        };
        request.mode == Mode::CacheOnly
            && needed > config.number("object-bytes") / config.number("object-shards")
    }

    fn is_record(&self, (file, _): &Page) -> bool {
        self.script.scenario.is_table(file)
    }
}
