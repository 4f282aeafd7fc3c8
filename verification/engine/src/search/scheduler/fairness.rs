//! Getting past spin loops.
//!
//! A thread that spins waits for another, but stays enabled. So a thread that has been passed over
//! for very long is run, as a real scheduler would. The call at which the running thread was then
//! is taken for part of a spin loop, and from then on a thread yields there soon.

use crate::platform::Place;

/// Far more choices than a search could branch at. A loop that ends sooner is explored in full.
const PATIENCE: usize = 10_000;
const VISITS_BEFORE_YIELD: usize = 3;

#[derive(Default)]
pub struct Fairness {
    spin_loops: Vec<Option<Place>>,
    /// By thread: at how many choices it was enabled since it last ran.
    passed_over: Vec<usize>,
    /// How often the running thread has come to a spin loop since the last switch.
    visits: usize,
    /// How many choices must pass before another thread counts as starved. This lets the one that
    /// was last run for that reason make progress.
    grace: usize,
}

impl Fairness {
    pub fn begin_execution(&mut self) {
        self.passed_over.clear();
        (self.visits, self.grace) = (0, 0);
    }

    /// The calls that have been taken for part of a spin loop.
    pub fn spin_loops(&self) -> &[Option<Place>] {
        &self.spin_loops
    }

    /// The thread that must run now, if one has starved. `place` is where the running thread is.
    pub fn starved(&mut self, enabled: &[usize], place: Option<Place>) -> Option<usize> {
        let thread = self.longest_waiting(enabled.iter().copied())?;
        if self.grace > 0 || self.passed_over(thread) < PATIENCE {
            return None;
        }
        self.grace = PATIENCE;
        if !self.spin_loops.contains(&place) {
            self.spin_loops.push(place);
        }
        Some(thread)
    }

    /// The thread that `running` yields to, if it has gone round a known spin loop often enough.
    pub fn yields_to(
        &mut self,
        enabled: &[usize],
        running: usize,
        place: Option<Place>,
    ) -> Option<usize> {
        self.visits += usize::from(self.spin_loops.contains(&place));
        let others = enabled.iter().copied().filter(|&thread| thread != running);
        (self.visits >= VISITS_BEFORE_YIELD).then(|| self.longest_waiting(others))?
    }

    pub fn note_choice(&mut self, enabled: &[usize], chosen: usize, is_switch: bool) {
        let threads = enabled.last().map_or(0, |last| last + 1);
        self.passed_over
            .resize(threads.max(self.passed_over.len()), 0);
        for &thread in enabled {
            self.passed_over[thread] += 1;
        }
        self.passed_over[chosen] = 0;
        self.grace = self.grace.saturating_sub(1);
        if is_switch {
            self.visits = 0;
        }
    }

    fn passed_over(&self, thread: usize) -> usize {
        self.passed_over.get(thread).copied().unwrap_or(0)
    }

    fn longest_waiting(&self, threads: impl Iterator<Item = usize>) -> Option<usize> {
        threads.max_by_key(|&thread| self.passed_over(thread))
    }
}
