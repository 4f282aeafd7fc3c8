//! Turning a text's rows into requests, once it is known which column is which.

use std::io::BufRead;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use pageproof_engine::support::text::plural;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Request;
use super::cells::{hex_number, is_rounded, quoted, whole_number};
use super::rows::{Delimiter, Row, Rows};

/// The most requests that one row may stand for.
const MAX_BLOCKS: u64 = 1 << 20;

/// Columns count from 0.
pub struct Layout {
    pub description: String,
    pub delimiter: Delimiter,
    pub first_line: u64,
    /// Rows that equal it are skipped, since a header recurs where files have been concatenated.
    pub header: Option<Row>,
    pub widths: RangeInclusive<usize>,
    /// Equal keys on different volumes are different objects.
    pub volume: Vec<usize>,
    pub key: usize,
    /// The keys are hex even without `0x`.
    pub key_is_hex: bool,
    /// Set if the key is the address of a block of this many bytes.
    pub block_bytes: Option<u64>,
    pub extent: Extent,
}

/// How much a row asks for.
pub enum Extent {
    /// The sum of these columns, in bytes. There may be none.
    Bytes(Vec<usize>),
    /// This column counts adjacent blocks, each of them a request.
    Blocks(usize),
}

/// Requests of one size for `count` adjacent keys.
struct KeyRange {
    first: u64,
    count: u64,
    size: u64,
}

impl Layout {
    pub fn has_sizes(&self) -> bool {
        !matches!(&self.extent, Extent::Bytes(columns) if columns.is_empty())
    }

    pub fn read(
        &self,
        input: impl BufRead,
        page_size: Option<u64>,
        mut sink: impl FnMut(Request),
    ) -> Result<Option<String>> {
        let mut rows = Rows::new(input, self.delimiter);
        let mut keys = KeyParser::default();
        while let Some(row) = rows.next_row()? {
            if row.line < self.first_line || row.is_comment || self.is_header(row) {
                continue;
            }
            let range = self.key_range(row, page_size, &mut keys);
            let KeyRange { first, count, size } =
                range.with_context(|| format!("line {}", row.line))?;
            let volume = (self.volume.iter()).fold(0, |hash, &c| {
                xxh3_64_with_seed(&row.cell(c).to_ascii_lowercase(), hash)
            });
            for step in 0..count {
                let key = volume.wrapping_add(first).wrapping_add(step);
                sink(Request { key, size });
            }
        }
        Ok(keys.warning())
    }

    fn is_header(&self, row: &Row) -> bool {
        let repeats = |header: &Row| header.cells().eq(row.cells());
        self.header.as_ref().is_some_and(repeats)
    }

    fn key_range(
        &self,
        row: &Row,
        page_size: Option<u64>,
        keys: &mut KeyParser,
    ) -> Result<KeyRange> {
        let (fewest, most) = (*self.widths.start(), *self.widths.end());
        ensure!(
            row.width() >= fewest && (most..row.width()).all(|c| row.cell(c).is_empty()),
            "expected {fewest} field{}, found {}",
            plural(fewest as u64),
            row.width()
        );
        let (count, bytes) = match &self.extent {
            Extent::Blocks(column) => (number(row, *column, "count")?, self.block_bytes),
            Extent::Bytes(columns) => (1, total_size(row, columns)?),
        };
        let range = match (self.block_bytes, page_size) {
            (Some(block_bytes), Some(page_size)) => {
                let start = u128::from(number(row, self.key, "address")?) * u128::from(block_bytes);
                let length = u128::from(count) * u128::from(bytes.unwrap_or(1).max(1));
                pages(start, length, page_size)?
            }
            (block_bytes, _) => KeyRange {
                first: match block_bytes {
                    Some(_) => number(row, self.key, "address")?,
                    None => keys.key(row, self.key, self.key_is_hex)?,
                },
                count,
                size: bytes.or(page_size).unwrap_or(1),
            },
        };
        ensure!(
            range.count <= MAX_BLOCKS,
            "it asks for {} blocks, and the limit is {MAX_BLOCKS}",
            range.count
        );
        let last = range.first.checked_add(range.count.saturating_sub(1));
        last.map(|_| range).context("its last block is beyond 2^64")
    }
}

fn pages(start: u128, length: u128, page_size: u64) -> Result<KeyRange> {
    let first = start / u128::from(page_size);
    let end = (start + length).div_ceil(page_size.into());
    let count = if length == 0 { 0 } else { end - first };
    Ok(KeyRange {
        first: first.try_into().ok().context("its page is beyond 2^64")?,
        count: count.try_into().unwrap_or(u64::MAX),
        size: page_size,
    })
}

fn total_size(row: &Row, columns: &[usize]) -> Result<Option<u64>> {
    let mut total = None;
    for &column in columns {
        let sum = number(row, column, "size")?.checked_add(total.unwrap_or(0));
        total = Some(sum.context("its sizes add up to more than 2^64")?);
    }
    Ok(total)
}

fn number(row: &Row, column: usize, what: &str) -> Result<u64> {
    whole_number(row.cell(column)).with_context(|| {
        let (cell, column) = (quoted(row.cell(column)), column + 1);
        format!("the {what} in column {column} is {cell}, not a whole number below 2^64")
    })
}

/// Parses keys, and counts how many are numbers. Any text is a valid key, so a stray line in a list
/// of numbers is no error, but it earns a warning.
#[derive(Default)]
struct KeyParser {
    numbers: u64,
    words: u64,
    first_word: Option<(u64, String)>,
}

impl KeyParser {
    fn key(&mut self, row: &Row, column: usize, is_hex: bool) -> Result<u64> {
        let cell = row.cell(column);
        let parse = if is_hex { hex_number } else { whole_number };
        if let Some(number) = parse(cell) {
            self.numbers += 1;
            return Ok(number);
        }
        let column = column + 1;
        ensure!(!cell.is_empty(), "the key in column {column} is empty");
        ensure!(
            !is_rounded(cell),
            "the key {} has lost its last digits, as in a spreadsheet; export keys as text",
            quoted(cell)
        );
        self.words += 1;
        (self.first_word).get_or_insert_with(|| (row.line, quoted(cell)));
        Ok(xxh3_64_with_seed(cell, 0))
    }

    fn warning(self) -> Option<String> {
        let (line, word) = self.first_word.filter(|_| self.numbers > self.words)?;
        let (words, all) = (self.words, self.words + self.numbers);
        let are_text = match words {
            1 => "is not a number and counts as text:",
            _ => "are not numbers and count as text, first",
        };
        Some(format!(
            "{words} of {all} keys {are_text} {word} on line {line}"
        ))
    }
}
