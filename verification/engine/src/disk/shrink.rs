//! Making a failing loss small.

use super::{Fill, Loss};

/// Shrinks a loss that `fails` until no effect can be spared, and to zeros if they will do.
pub fn fewest_losses(mut loss: Loss, mut fails: impl FnMut(&Loss) -> bool) -> Loss {
    let all = std::mem::take(&mut loss.lost);
    loss.lost = fewest(all, |lost| {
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

/// Drops ever smaller runs of items from a list that `fails`, until none can be spared.
pub fn fewest<T: Clone>(mut items: Vec<T>, mut fails: impl FnMut(&[T]) -> bool) -> Vec<T> {
    let mut chunk = items.len().max(1);
    loop {
        let (mut start, before) = (0, items.len());
        while start < items.len() {
            let mut fewer = items.clone();
            fewer.drain(start..(start + chunk).min(items.len()));
            if fails(&fewer) {
                items = fewer;
            } else {
                start += chunk;
            }
        }
        if chunk == 1 && items.len() == before {
            return items;
        }
        chunk = chunk.div_ceil(2);
    }
}
