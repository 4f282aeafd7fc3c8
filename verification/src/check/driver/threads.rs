//! Runs the blocks of an incarnation, with a thread for each line of a `parallel` block.
//!
//! loom counts every thread ever started against its limit of five, so the same threads serve all
//! blocks, and the main thread takes each block's first line. The threads meet between blocks.
//! Spawning and joining stand in for the first and the last meeting, so a scenario with a single
//! `parallel` block takes no extra locks for the engines to explore.

use std::sync::Arc;

use pageproof::platform::{Condvar, Mutex, Thread};
use pageproof_engine::platform::TestPlatform;
use pageproof_engine::search::Incarnation;

use super::client::Client;
use super::open_store::OpenStore;
use crate::check::scenario::Block;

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

pub fn run_blocks<P: TestPlatform>(store: &Arc<OpenStore<P>>, incarnation: Incarnation) {
    let (platform, plan) = (&store.platform, store.script.incarnation(incarnation));
    let rendezvous = Arc::new(Rendezvous::<P> {
        progress: platform.mutex(Progress::default()),
        changed: platform.condvar(),
    });
    let spawn = |line: usize| {
        let (store, rendezvous) = (Arc::clone(store), Arc::clone(&rendezvous));
        platform.spawn_workload_thread(&format!("thread {}", line + 1), move || {
            let blocks = store.script.incarnation(incarnation).parallel_blocks();
            for (index, block) in blocks.enumerate() {
                if index > 0 {
                    rendezvous.update(|progress| progress.lines_ended += 1);
                    rendezvous.wait_for(|progress| progress.current_block == index);
                }
                run_line(&store, block, line);
            }
        })
    };

    let mut client = Client::new(store);
    let (mut threads, mut blocks_done) = (Vec::new(), 0);
    for block in &plan.blocks {
        if let Block::Step(step) = block {
            client.run(step);
        } else {
            match blocks_done {
                0 => threads = (1..plan.width()).map(spawn).collect(),
                _ => rendezvous.update(|progress| progress.current_block = blocks_done),
            }
            run_line(store, block, 0);
            blocks_done += 1;
            if blocks_done == plan.parallel_blocks().count() {
                threads.drain(..).for_each(Thread::join);
            } else {
                rendezvous.wait_for(|progress| progress.lines_ended == blocks_done * threads.len());
            }
        }
        store.note_counters();
    }
}

/// Does nothing if the block has fewer lines than that.
fn run_line<P: TestPlatform>(store: &OpenStore<P>, block: &Block, line: usize) {
    if let Some(steps) = block.threads().get(line) {
        let mut client = Client::new(store);
        steps.iter().for_each(|step| client.run(step));
    }
}
