//! Delta debugging (Zeller and Hildebrandt, 2002): cutting a failing list down to what matters.

/// Drops ever shorter runs of items from a list that `fails`, until no single item can be dropped.
///
/// Where `fails` learns that the end of a list played no part in the failure, it may cut that off.
pub fn minimize<T: Clone>(mut items: Vec<T>, mut fails: impl FnMut(&mut Vec<T>) -> bool) -> Vec<T> {
    let mut chunk = items.len().max(1);
    loop {
        let (mut start, before) = (0, items.len());
        while start < items.len() {
            let mut fewer = items.clone();
            fewer.drain(start..(start + chunk).min(items.len()));
            if fails(&mut fewer) {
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
