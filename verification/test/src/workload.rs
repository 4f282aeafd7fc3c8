//! What a user writes to describe their code.

use std::fmt::Debug;
use std::hash::Hash;
use std::io;
use std::path::Path;
use std::sync::Arc;

use pageproof::platform::Platform;

/// Code to check, and what must be true of it after any crash.
///
/// Each method must do the same when it is given the same, so take time, threads and files from
/// the platform alone. The platform's clock stands still, except that the earliest timed wait
/// times out when no thread can run, or after 20,000 steps of the others. A deadlock is a failure,
/// and so is a panic that is not caught.
pub trait Workload: Send + Sync + 'static {
    /// Something that the code has promised, such as that an entry is durable.
    type Fact: Clone + Debug + Hash + Send + Sync + 'static;
    /// What a recovery finds.
    type State: Clone + Debug + Hash + Send + Sync + 'static;

    /// Works in `dir`, which starts out empty, and joins the threads that it starts. It may fail
    /// only if a disk call has.
    fn run<P: Platform>(
        &self,
        platform: &P,
        dir: &Path,
        facts: &Facts<Self::Fact>,
    ) -> io::Result<()>;

    /// Reads what a crash at any point of the other methods, or of this one, has left.
    fn recover<P: Platform>(&self, platform: &P, dir: &Path) -> io::Result<Self::State>;

    /// The invariant: whether `state` keeps the facts that were noted before the crash.
    fn judge(&self, facts: &[Self::Fact], state: &Self::State) -> Result<(), String>;

    /// Writes a little more after each recovery, which finds what is appended behind a torn tail.
    fn resume<P: Platform>(
        &self,
        _platform: &P,
        _dir: &Path,
        _facts: &Facts<Self::Fact>,
    ) -> io::Result<()> {
        Ok(())
    }
}

/// Where a workload notes what it has promised. Its threads may each have a clone.
pub struct Facts<F>(pub(crate) Arc<dyn Fn(F) + Send + Sync>);

impl<F> Facts<F> {
    /// From now on, every crash must keep `fact`.
    pub fn note(&self, fact: F) {
        (self.0)(fact);
    }
}

impl<F> Clone for Facts<F> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}
