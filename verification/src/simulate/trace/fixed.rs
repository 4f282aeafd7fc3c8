//! The published text formats whose columns are fixed, and how each is recognised.

use std::ops::RangeInclusive;

use super::TraceFormat;
use super::cells::{plain_name, whole_number};
use super::rows::{Delimiter, Row};
use super::sample::Sample;

pub const SECTOR_BYTES: u64 = 512;

const MEMCACHED_OPERATIONS: [&str; 11] = [
    "get", "gets", "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr",
];

/// Columns count from 0. Most fields become those of a `Layout`.
pub struct FixedFormat {
    format: TraceFormat,
    pub title: &'static str,
    pub widths: RangeInclusive<usize>,
    pub volume: &'static [usize],
    pub key: usize,
    /// What a header, if one has been added, calls the key.
    key_name: &'static str,
    pub block_bytes: Option<u64>,
    pub sizes: &'static [usize],
    /// The column that counts adjacent blocks, in a format that has one in place of sizes.
    pub count: Option<usize>,
    /// Whether the values in a sample are typical enough of this format to assume it.
    is_evident_in: fn(&Sample) -> bool,
}

/// A time, a key and a size. The other formats say how they differ from this one.
const ADAPTSIZE: FixedFormat = FixedFormat {
    format: TraceFormat::Adaptsize,
    title: "an AdaptSize trace",
    widths: 3..=3,
    volume: &[],
    key: 1,
    key_name: "key",
    block_bytes: None,
    sizes: &[2],
    count: None,
    is_evident_in: |s| has_spaced_numbers(s, &[0, 1, 2]) && rises(s, 0, |_| true),
};

/// If a sample fits several, the first is taken.
static ALL: &[FixedFormat] = &[
    FixedFormat {
        format: TraceFormat::Arc,
        title: "an ARC trace",
        widths: 4..=4,
        key: 0,
        key_name: "start",
        block_bytes: Some(SECTOR_BYTES),
        count: Some(1),
        is_evident_in: |s| {
            let ignores_third = s.mostly(|row| whole_number(row.cell(2)) == Some(0));
            let is_numbered = s.rows.len() > 1 && rises(s, 3, |step| step == 1);
            has_spaced_numbers(s, &[0, 1, 2, 3]) && (ignores_third || is_numbered)
        },
        ..ADAPTSIZE
    },
    FixedFormat {
        format: TraceFormat::Msr,
        title: "an MSR Cambridge trace",
        widths: 7..=7,
        volume: &[1, 2],
        key: 4,
        key_name: "offset",
        block_bytes: Some(1),
        sizes: &[5],
        count: None,
        is_evident_in: |s| has_words(s, 3, &["read", "write"]) && has_numbers(s, &[2, 4, 5]),
    },
    FixedFormat {
        format: TraceFormat::Spc,
        title: "an SPC trace",
        widths: 5..=usize::MAX,
        volume: &[0],
        key_name: "lba",
        block_bytes: Some(SECTOR_BYTES),
        is_evident_in: |s| {
            let has_small_unit = |row: &Row| whole_number(row.cell(0)).is_some_and(|n| n < 1000);
            has_words(s, 3, &["r", "w"]) && has_numbers(s, &[1, 2]) && s.mostly(has_small_unit)
        },
        ..ADAPTSIZE
    },
    FixedFormat {
        format: TraceFormat::Twitter,
        title: "a Twitter trace",
        widths: 7..=7,
        sizes: &[2, 3],
        is_evident_in: |s| has_words(s, 5, &MEMCACHED_OPERATIONS) && has_numbers(s, &[2, 3]),
        ..ADAPTSIZE
    },
    ADAPTSIZE,
    FixedFormat {
        format: TraceFormat::Address,
        title: "an address trace",
        key_name: "addr",
        block_bytes: Some(1),
        sizes: &[],
        is_evident_in: |s| has_words(s, 0, &["l", "s"]) && has_numbers(s, &[1, 2]),
        ..ADAPTSIZE
    },
];

impl FixedFormat {
    pub fn of(format: TraceFormat) -> Option<&'static Self> {
        ALL.iter().find(|fixed| fixed.format == format)
    }

    /// The format that the file's name hints at need only fit. Any other must also be evident.
    pub fn recognise(sample: &Sample, hint: Option<TraceFormat>) -> Option<&'static Self> {
        let is_evident = |fixed: &&Self| fixed.fits(sample) && (fixed.is_evident_in)(sample);
        let named = hint.and_then(Self::of).filter(|named| named.fits(sample));
        named.or_else(|| ALL.iter().find(is_evident))
    }

    /// Whether the rows have the right number of cells, and a header does not contradict the key.
    fn fits(&self, sample: &Sample) -> bool {
        let agrees = |header: &Row| {
            header.is_comment && sample.delimiter == Delimiter::Spaces
                || plain_name(header.cell(self.key)).contains(self.key_name)
        };
        let (fewest, most) = (*self.widths.start(), *self.widths.end());
        let has_width = |row: &Row| row.width() >= fewest && row.filled() <= most;
        sample.header.as_ref().is_none_or(agrees) && sample.mostly(has_width)
    }
}

fn has_numbers(sample: &Sample, columns: &[usize]) -> bool {
    sample.mostly(|row| columns.iter().all(|&c| whole_number(row.cell(c)).is_some()))
}

/// Any table may hold numbers, so a format that has nothing else must also be separated by spaces.
fn has_spaced_numbers(sample: &Sample, columns: &[usize]) -> bool {
    sample.delimiter == Delimiter::Spaces && has_numbers(sample, columns)
}

fn has_words(sample: &Sample, column: usize, words: &[&str]) -> bool {
    sample.mostly(|row| words.contains(&plain_name(row.cell(column)).as_str()))
}

/// Whether the column's numbers never fall from one row to the next, and each step is `allowed`.
fn rises(sample: &Sample, column: usize, allowed: fn(u64) -> bool) -> bool {
    let number = |row: &Row| whole_number(row.cell(column));
    let pairs = sample.rows.windows(2);
    let mut pairs = pairs.filter_map(|pair| number(&pair[0]).zip(number(&pair[1])));
    pairs.all(|(before, after)| after.checked_sub(before).is_some_and(allowed))
}
