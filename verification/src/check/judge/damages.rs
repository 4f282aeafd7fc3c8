//! Lists the ways to damage a disk image that the store promises to repair or report (`honest`).

use pageproof_engine::disk::SimDisk;
use pageproof_engine::search::{Damage, DamageKind};

use crate::check::scenario::layout::{self, SEGMENT_HEADER_BYTES};

/// About how many ranges of each size are damaged in each file.
const MAX_RANGES: u64 = 16;
const FIELD_BYTES: u64 = 4;
const SECTOR_BYTES: u64 = 512;

pub fn damages(image: &SimDisk, page_size: u64) -> Vec<Damage> {
    let headers = layout::record_headers(image.medium());
    // If earlier damage has left only one file, removing it would leave what a new store looks
    // like.
    let may_remove = layout::files(image.medium()).count() > 1;
    let mut damages = Vec::new();
    for (path, contents) in layout::files(image.medium()) {
        let size = contents.size();
        let spread = |length: u64, end: u64| {
            let stride = (end / length / MAX_RANGES).max(1) * length;
            let offsets = (0..end).step_by(stride as usize);
            offsets.map(move |offset| (offset, length))
        };
        let mut ranges = vec![(0, u64::MAX)];
        ranges.extend(spread(FIELD_BYTES, size.min(MAX_RANGES * FIELD_BYTES)));
        let start = layout::segment_start(&path);
        ranges.extend(spread(start.map_or(page_size, |_| SECTOR_BYTES), size));

        // The promise has one exception. Recovery cannot tell damage to the log from a torn tail,
        // unless a later record says that the log was durable past it.
        let is_covered = |harm: DamageKind, offset: u64, length: u64| {
            let Some(start) = start.filter(|_| offset >= SEGMENT_HEADER_BYTES) else {
                return start.is_none() || harm != DamageKind::Flip || length <= FIELD_BYTES;
            };
            let end = start + offset - SEGMENT_HEADER_BYTES + length;
            let vouches = |header: &layout::RecordHeader| header.durable_lsn >= end;
            matches!(harm, DamageKind::Shorten | DamageKind::Cut) || headers.iter().any(vouches)
        };
        for (offset, length) in ranges {
            let harms = DamageKind::ALL.into_iter().filter(|&harm| match harm {
                DamageKind::Remove => may_remove && length == u64::MAX,
                harm => is_covered(harm, offset, length),
            });
            damages.extend(harms.map(|harm| Damage {
                path: path.clone(),
                harm,
                offset,
                length,
            }));
        }
    }
    damages
}
