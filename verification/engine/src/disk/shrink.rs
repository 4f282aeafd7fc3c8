//! Making a failing loss small.

use super::{Fill, Loss};
use crate::support::minimize;

/// Shrinks a loss that `fails` until no effect can be spared, and to zeros if they will do.
pub fn fewest_losses(mut loss: Loss, mut fails: impl FnMut(&Loss) -> bool) -> Loss {
    let all = std::mem::take(&mut loss.lost);
    loss.lost = minimize(all, |lost| {
        let lost = lost.to_vec();
        fails(&Loss {
            lost,
            ..loss.clone()
        })
    });
    let zeros = Loss {
        fill: Fill::Zeros,
        other_fills: Vec::new(),
        ..loss.clone()
    };
    if zeros == loss || fails(&zeros) {
        zeros
    } else {
        loss
    }
}
