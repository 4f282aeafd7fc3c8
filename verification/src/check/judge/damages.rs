//! The damage that `honest` covers, for one image.

use pageproof_engine::disk::SimDisk;
use pageproof_engine::search::{Damage, DamageKind};

use crate::check::scenario::layout;
use crate::check::scenario::layout::SEGMENT_HEADER_BYTES;

/// Of each file, and for each size of range.
const MAX_RANGES: u64 = 16;
const FIELD_BYTES: u64 = 4;
const SECTOR_BYTES: u64 = 512;

pub fn damages(image: &SimDisk, page_size: u64) -> Vec<Damage> {
    let headers = layout::record_headers(image.medium());
    let mut damages = Vec::new();
    for (path, contents) in layout::files(image.medium()) {
        let size = contents.size();
        let spread = |length: u64, end: u64| {
            let stride = (end / length / MAX_RANGES).max(1) * length;
            (0..end)
                .step_by(stride as usize)
                .map(move |offset| (offset, length))
        };
        let mut ranges = vec![(0, u64::MAX)];
        ranges.extend(spread(FIELD_BYTES, size.min(MAX_RANGES * FIELD_BYTES)));
        let start = layout::segment_start(&path);
        ranges.extend(spread(
            if start.is_some() {
                SECTOR_BYTES
            } else {
                page_size
            },
            size,
        ));

        // The one exception: past its last surviving mark, damage to the log is a torn tail.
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
                DamageKind::Remove => length == u64::MAX,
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
