//! Generates whole scenarios, configuration and threads included, from a seed.
//!
//! This is swarm testing: each scenario uses only some kinds of step, and few pages, since a narrow
//! mix reaches odd states that an even one would not.

use std::sync::Arc;

use pageproof_engine::platform::{CallKind, Fault};
use pageproof_engine::search::DamageKind;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::syntax::DEFAULT_FILE;
use super::{Action, Block, Page, Restart, Scenario, Step, Text};
use crate::check::config::Config;

const SETTINGS: [(&str, &[&str]); 12] = [
    ("commit", &["delayed"]),
    ("pages", &["2", "3", "4", "5", "8", "8", "12"]),
    ("page-size", &["64", "256", "2048"]),
    ("policy", &["priority-lru", "priority-clock"]),
    ("group-pages", &["1", "2"]),
    ("max-dirty-age", &["300"]),
    ("segment-bytes", &["1024", "2048", "16384"]),
    ("log-limit", &["1024", "4096"]),
    ("log-buffer", &["0", "2000"]),
    ("log-dir", &["apart"]),
    ("background", &["on"]),
    ("growth-percent", &["50"]),
];

#[derive(Clone, Copy)]
enum Kind {
    Write,
    Abort,
    Copy,
    Read,
    Truncate,
    Delete,
    Flush,
    Checkpoint,
    Sync,
    Tick,
    Fail,
}

/// Each kind with its weight, and the odds that a scenario uses it at all.
const MIX: [(Kind, u32, f64); 11] = [
    (Kind::Write, 10, 1.0),
    (Kind::Abort, 2, 0.4),
    (Kind::Copy, 4, 0.4),
    (Kind::Read, 4, 0.7),
    (Kind::Truncate, 2, 0.3),
    (Kind::Delete, 1, 0.25),
    (Kind::Flush, 5, 0.7),
    (Kind::Checkpoint, 4, 0.7),
    (Kind::Sync, 2, 0.3),
    (Kind::Tick, 3, 0.4),
    (Kind::Fail, 1, 0.2),
];

struct Generator {
    random: Pcg64Mcg,
    mix: Vec<(Kind, u32)>,
    pages: Vec<Page>,
    texts: usize,
}

pub fn generate(seed: u64) -> Scenario {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut config = Config::default();
    for (key, values) in SETTINGS {
        if random.random_bool(if key == "pages" { 0.8 } else { 0.35 }) {
            let value = values.choose(&mut random).expect("not empty");
            config.set(key, value).expect("a valid setting");
        }
    }
    let mix = MIX.iter().filter(|(.., odds)| random.random_bool(*odds));
    let mix = mix.map(|&(kind, weight, _)| (kind, weight)).collect();
    let files: &[&str] = if random.random_bool(0.3) {
        &[DEFAULT_FILE, "index"]
    } else {
        &[DEFAULT_FILE]
    };
    let pages_of = |&file: &&'static str| (0..10).map(move |number| (file.into(), number));
    let mut pages: Vec<Page> = files.iter().flat_map(pages_of).collect();
    pages.shuffle(&mut random);
    pages.truncate(random.random_range(2..=9));

    let mut generator = Generator {
        random,
        mix,
        pages,
        texts: 0,
    };
    let blocks = generator.blocks();
    Scenario {
        config,
        blocks,
        ..Scenario::default()
    }
}

impl Generator {
    fn blocks(&mut self) -> Vec<Block> {
        let mut blocks = Vec::new();
        for incarnation in 0..self.random.random_range(1..=3) {
            if incarnation > 0 {
                blocks.push(self.restart());
            }
            blocks.extend(self.steps(1, 6).into_iter().map(Block::Step));
            if self.random.random_bool(0.7) {
                let threads = (0..self.pick(&[2, 2, 2, 3, 3, 4])).map(|_| self.steps(1, 3));
                blocks.push(Block::Parallel(threads.collect()));
                blocks.extend(self.steps(0, 2).into_iter().map(Block::Step));
            }
        }
        blocks
    }

    fn restart(&mut self) -> Block {
        let restart = match self.random.random_range(0..12) {
            0 => Restart::Damage(self.pick(&DamageKind::ALL), Some(self.page())),
            1..4 => Restart::Reopen,
            4..7 => Restart::Kill,
            _ => Restart::PowerLoss,
        };
        Block::Restart(restart, self.random.random_bool(0.15).then(|| self.fault()))
    }

    fn steps(&mut self, least: usize, most: usize) -> Vec<Arc<Step>> {
        (0..self.random.random_range(least..=most))
            .map(|_| self.action().at_line(0))
            .collect()
    }

    fn action(&mut self) -> Action {
        let chosen = self.mix.choose_weighted(&mut self.random, |kind| kind.1);
        let &(kind, _) = chosen.expect("the mix always has writes");
        match kind {
            Kind::Write => Action::Write(self.for_some_pages(Self::text)),
            Kind::Abort => Action::Abort(self.for_some_pages(Self::text)),
            Kind::Copy => Action::Copy(self.for_some_pages(Self::page)),
            Kind::Read => Action::Read(self.some_pages()),
            Kind::Truncate => Action::Truncate(self.page()),
            Kind::Delete => Action::Delete(self.page().0),
            Kind::Flush => Action::Flush,
            Kind::Checkpoint => Action::Checkpoint,
            Kind::Sync => Action::Sync,
            Kind::Tick => Action::Tick(self.pick(&[100, 400, 1000, 2500])),
            Kind::Fail => Action::Fail(self.fault()),
        }
    }

    fn for_some_pages<T>(&mut self, make: fn(&mut Self) -> T) -> Vec<(Page, T)> {
        let pages = self.some_pages().into_iter();
        pages.map(|page| (page, make(self))).collect()
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        *items.choose(&mut self.random).expect("not empty")
    }

    fn some_pages(&mut self) -> Vec<Page> {
        let count = self.pick(&[1, 1, 1, 2, 2, 3]);
        let chosen = self.pages.choose_multiple(&mut self.random, count);
        chosen.cloned().collect()
    }

    fn page(&mut self) -> Page {
        let chosen = self.pages.choose(&mut self.random);
        chosen.expect("not empty").clone()
    }

    /// A text that no earlier step has written. The long ones differ from each other in few bytes,
    /// so that the log gets small diffs too.
    fn text(&mut self) -> Text {
        let letter = char::from(b'a' + (self.texts % 26) as u8);
        let text = match (self.texts / 26, self.random.random_bool(0.25)) {
            (0, false) => letter.to_string(),
            (round, false) => format!("{letter}{round}"),
            (round, true) => format!("{letter}{:.<23}", round + 1),
        };
        self.texts += 1;
        text.into()
    }

    fn fault(&mut self) -> Fault {
        let call = self.pick(&CallKind::ALL);
        let kind = self.pick(call.faults());
        Fault::new(call, kind, self.random.random_range(0..4))
    }
}
