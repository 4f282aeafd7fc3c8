//! The text formats whose columns are fixed, and how each is recognised.

use super::TraceFormat;
use super::cells::{plain_name, whole_number};
use super::rows::{Delimiter, Row};
use super::sample::Sample;

pub const SECTOR_BYTES: u64 = 512;

/// Columns count from 0.
pub struct FixedFormat {
    pub format: TraceFormat,
    pub title: &'static str,
    pub width: usize,
    pub volume: &'static [usize],
    pub key: usize,
    /// What a header, if one has been added, calls the key.
    key_name: &'static str,
    pub block_bytes: Option<u64>,
    pub sizes: &'static [usize],
}

static ALL: [FixedFormat; 6] = [
    FixedFormat {
        format: TraceFormat::Arc,
        title: "an ARC trace",
        width: 4,
        volume: &[],
        key: 0,
        key_name: "start",
        block_bytes: Some(SECTOR_BYTES),
        sizes: &[],
    },
    FixedFormat {
        format: TraceFormat::Msr,
        title: "an MSR Cambridge trace",
        width: 7,
        volume: &[1, 2],
        key: 4,
        key_name: "offset",
        block_bytes: Some(1),
        sizes: &[5],
    },
    FixedFormat {
        format: TraceFormat::Spc,
        title: "an SPC trace",
        width: 5,
        volume: &[0],
        key: 1,
        key_name: "lba",
        block_bytes: Some(SECTOR_BYTES),
        sizes: &[2],
    },
    FixedFormat {
        format: TraceFormat::Twitter,
        title: "a Twitter trace",
        width: 7,
        volume: &[],
        key: 1,
        key_name: "key",
        block_bytes: None,
        sizes: &[2, 3],
    },
    FixedFormat {
        format: TraceFormat::Adaptsize,
        title: "an AdaptSize trace",
        width: 3,
        volume: &[],
        key: 1,
        key_name: "key",
        block_bytes: None,
        sizes: &[2],
    },
    FixedFormat {
        format: TraceFormat::Address,
        title: "an address trace",
        width: 3,
        volume: &[],
        key: 1,
        key_name: "addr",
        block_bytes: Some(1),
        sizes: &[],
    },
];

const MEMCACHED_OPERATIONS: [&str; 11] = [
    "get", "gets", "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

impl FixedFormat {
    pub fn of(format: TraceFormat) -> Option<&'static Self> {
        ALL.iter().find(|fixed| fixed.format == format)
    }

    pub fn recognise(sample: &Sample, hint: Option<TraceFormat>) -> Option<&'static Self> {
        let named = hint.and_then(Self::of).filter(|named| named.allows(sample));
        named.or_else(|| {
            let mut formats = ALL.iter();
            formats.find(|format| format.allows(sample) && format.is_evident_in(sample))
        })
    }

    fn allows(&self, sample: &Sample) -> bool {
        let agrees = |header: &Row| {
            header.is_comment && sample.delimiter == Delimiter::Spaces
                || plain_name(header.cell(self.key)).contains(self.key_name)
        };
        let has_room = |row: &Row| {
            // SPC allows further fields.
            row.width() >= self.width
                && (row.filled() <= self.width || self.format == TraceFormat::Spc)
        };
        sample.header.as_ref().is_none_or(agrees) && sample.mostly(has_room)
    }

    fn is_evident_in(&self, sample: &Sample) -> bool {
        let number = |row: &Row, column: usize| whole_number(row.cell(column));
        let numbers_in = |columns: &[usize]| {
            sample.mostly(|row| columns.iter().all(|&column| number(row, column).is_some()))
        };
        let words_in = |column: usize, words: &[&str]| {
            sample.mostly(|row| words.contains(&plain_name(row.cell(column)).as_str()))
        };
        let steps_in = |column: usize, allowed: fn(u64) -> bool| {
            let mut pairs = sample.rows.windows(2);
            pairs.all(
                |pair| match (number(&pair[0], column), number(&pair[1], column)) {
                    (Some(before), Some(after)) => after.checked_sub(before).is_some_and(allowed),
                    _ => true,
                },
            )
        };
        // Bare numbers say little, so the formats that have nothing else must have their spaces.
        let has_spaces = sample.delimiter == Delimiter::Spaces;
        match self.format {
            TraceFormat::Arc => {
                let is_unused = |column| sample.mostly(|row| number(row, column) == Some(0));
                let is_numbered = sample.rows.len() > 1 && steps_in(3, |step| step == 1);
                has_spaces && numbers_in(&[0, 1, 2, 3]) && (is_unused(2) || is_numbered)
            }
            TraceFormat::Adaptsize => has_spaces && numbers_in(&[0, 1, 2]) && steps_in(0, |_| true),
            TraceFormat::Msr => words_in(3, &["read", "write"]) && numbers_in(&[2, 4, 5]),
            TraceFormat::Spc => {
                let has_small_unit = sample.mostly(|row| number(row, 0).is_some_and(|n| n < 1000));
                words_in(3, &["r", "w"]) && numbers_in(&[1, 2]) && has_small_unit
            }
            TraceFormat::Twitter => words_in(5, &MEMCACHED_OPERATIONS) && numbers_in(&[2, 3]),
            _ => words_in(0, &["l", "s"]) && numbers_in(&[1, 2]),
        }
    }
}
