//! The threads of an incarnation's `parallel` blocks.
//!
//! loom counts every thread ever started against its limit of five, so the same threads serve all
//! blocks, and the main thread takes each block's first line. Starting and joining stand in for
//! the first and last rendezvous, which keeps the usual single block free of extra locks.

use std::sync::Arc;

use pageproof::platform::{Condvar, Mutex, Thread};
use pageproof_engine::platform::TestPlatform;
use pageproof_engine::search::Incarnation;

use super::client::Client;
use super::open_store::OpenStore;
use crate::check::scenario::Block;

/// Runs line `lane` of parallel block `block`, if it has one.
type Work = Arc<dyn Fn(usize, usize) + Send + Sync>;

pub struct ThreadPool<P: TestPlatform> {
    platform: P,
    work: Work,
    blocks: usize,
    width: usize,
    next_block: usize,
    threads: Vec<P::Thread>,
    rendezvous: Arc<Rendezvous<P>>,
}

struct Rendezvous<P: TestPlatform> {
    progress: P::Mutex<Progress>,
    changed: P::Condvar,
}

#[derive(Default)]
struct Progress {
    current_block: usize,
    lines_ended: usize,
}

impl<P: TestPlatform> Rendezvous<P> {
    fn update(&self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.progress.lock());
        self.changed.notify_all();
    }

    fn wait_for(&self, is_reached: impl Fn(&Progress) -> bool) {
        let mut progress = self.progress.lock();
        while !is_reached(&progress) {
            progress = self.changed.wait(progress);
        }
    }
}

impl<P: TestPlatform> ThreadPool<P> {
    /// For `blocks` parallel blocks, none with more than `width` lines.
    pub fn new(platform: &P, blocks: usize, width: usize, work: Work) -> Self {
        Self {
            platform: platform.clone(),
            work,
            blocks,
            width,
            next_block: 0,
            threads: Vec::new(),
            rendezvous: Arc::new(Rendezvous {
                progress: platform.mutex(Progress::default()),
                changed: platform.condvar(),
            }),
        }
    }

    pub fn run_next_block(&mut self) {
        let block = self.next_block;
        self.next_block += 1;
        if block == 0 {
            self.threads = (1..self.width).map(|lane| self.start(lane)).collect();
        } else {
            self.rendezvous
                .update(|progress| progress.current_block = block);
        }
        (self.work)(block, 0);
        if self.next_block == self.blocks {
            self.threads.drain(..).for_each(Thread::join);
        } else {
            let lines = self.next_block * self.threads.len();
            self.rendezvous
                .wait_for(|progress| progress.lines_ended == lines);
        }
    }

    fn start(&self, lane: usize) -> P::Thread {
        let (work, rendezvous, blocks) = (
            Arc::clone(&self.work),
            Arc::clone(&self.rendezvous),
            self.blocks,
        );
        self.platform
            .spawn_workload_thread(&format!("thread {}", lane + 1), move || {
                work(0, lane);
                for block in 1..blocks {
                    rendezvous.update(|progress| progress.lines_ended += 1);
                    rendezvous.wait_for(|progress| progress.current_block == block);
                    work(block, lane);
                }
            })
    }
}

pub fn run_blocks<P: TestPlatform>(store: &Arc<OpenStore<P>>, incarnation: Incarnation) {
    let is_parallel = |block: &&Block| matches!(block, Block::Parallel(_));
    let blocks = &store.script.incarnation(incarnation).blocks;
    let open = Arc::clone(store);
    let work = Arc::new(move |index: usize, thread: usize| {
        let mut parallel = open
            .script
            .incarnation(incarnation)
            .blocks
            .iter()
            .filter(is_parallel);
        let threads = parallel.nth(index).map(Block::threads).unwrap_or_default();
        if let Some(steps) = threads.get(thread) {
            let mut client = Client::new(&open);
            steps.iter().for_each(|step| client.run(step));
        }
    });
    let width = store.script.incarnation(incarnation).width();
    let mut threads = ThreadPool::new(
        &store.platform,
        blocks.iter().filter(is_parallel).count(),
        width,
        work,
    );
    let mut client = Client::new(store);
    for block in blocks {
        match block {
            Block::Step(step) => client.run(step),
            _ => threads.run_next_block(),
        }
        store.note_counters();
    }
}
