//! What a workload may ask of its platform, beyond what the stack does.

use std::time::Duration;

use pageproof::platform::Platform;

use super::{Fault, Note};

pub trait TestPlatform: Platform {
    /// Adds to the trace.
    fn note(&self, note: impl Note);
    /// Lets another thread run first, so that the next note can come as late as possible.
    fn pause(&self);
    /// Starts a thread that, unlike a background thread, [`Self::pass_time`] does not wait for.
    fn spawn_workload_thread(
        &self,
        name: &str,
        work: impl FnOnce() + Send + 'static,
    ) -> Self::Thread;
    /// Moves the clock. Returns whether it has also waited for the background threads to do what
    /// fell due and go back to sleep.
    fn pass_time(&self, time: Duration) -> bool;
    /// Makes a later disk call fail. If one does, the trace lists `injection` as having taken
    /// effect.
    fn arm(&self, fault: Fault, injection: usize);
    /// Lists an injection that the workload has carried out itself, such as damage to a file.
    fn took_effect(&self, injection: usize);
    /// Kills the process: nothing more reaches the disk or the trace.
    fn die(&self);
    /// How many latches exist, where that is known.
    fn live_latches(&self) -> Option<usize>;
}
