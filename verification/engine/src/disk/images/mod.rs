//! Which of the images that a power loss may leave get looked at: all of them, or a sample.

mod choices;
mod every;
mod find;
mod sample;

pub use choices::ImageLimits;
pub use find::loss_leaving;

use choices::Choices;

use super::{Loss, SimDisk};

pub struct Images {
    pub losses: Vec<Loss>,
    /// Whether they give every image, with one seeded pattern for garbage.
    pub is_complete: bool,
}

impl Images {
    /// Every image if they fit the limit, and otherwise a sample.
    pub fn of(disk: &SimDisk, limits: ImageLimits) -> Self {
        let choices = Choices::of(disk, limits.seed);
        let every = every::losses(&choices, limits.subsets);
        Self {
            is_complete: every.is_some(),
            losses: every.unwrap_or_else(|| sample::losses(&choices, limits)),
        }
    }

    /// Every image, unless they exceed the limit.
    pub fn every(disk: &SimDisk, limits: ImageLimits) -> Option<Vec<Loss>> {
        every::losses(&Choices::of(disk, limits.seed), limits.subsets)
    }

    /// The loss of nothing and of everything, then losses of whole files, whole calls and single
    /// effects in turn. So the first of them make a fair sample too.
    pub fn sample(disk: &SimDisk, limits: ImageLimits) -> Vec<Loss> {
        sample::losses(&Choices::of(disk, limits.seed), limits)
    }

    /// How many pending effects there are to take subsets of.
    pub fn effects(disk: &SimDisk) -> usize {
        choices::effects_that_matter(disk).len()
    }
}
