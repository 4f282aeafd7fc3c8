//! Choosing the columns of a text that hold the key and the size.

use std::fmt::Write;

use anyhow::{Result, anyhow, bail, ensure};

use super::cells::{hex_number, is_bare_hex, plain_name, quoted, whole_number};
use super::fixed::{FixedFormat, SECTOR_BYTES};
use super::layout::{Extent, Layout};
use super::rows::{Delimiter, Row};
use super::sample::Sample;
use super::source::Source;
use super::{TraceFormat, TraceOptions};

/// Names that mean the key whatever the other columns are called.
const SURE_KEY_NAMES: &str = "key cachekey objid objectid";
/// Names that mean the key if no other column has one of them.
const LIKELY_KEY_NAMES: &str = "id obj object item itemid url uri path block blockid blockno \
    blocknumber page pageid pageno pagenumber address addr offset lba lbn sector";
const VOLUME_NAMES: &str = "volume volumeid device deviceid disk diskid disknumber host hostname \
    asu lun file fileid";
const SIZE_NAMES: &str = "size sizebytes objsize objectsize valuesize iosize bytes length len";

const MAX_COLUMNS_LISTED: usize = 40;

pub fn choose(
    source: &Source,
    hint: Option<TraceFormat>,
    options: &TraceOptions,
) -> Result<Layout> {
    let is_column_name = |cell: &[u8]| {
        let name = plain_name(cell);
        let is_given = |given: &String| plain_name(given.as_bytes()) == name;
        is_among(&name, SURE_KEY_NAMES)
            || is_among(&name, LIKELY_KEY_NAMES)
            || (!name.is_empty() && options.key.iter().any(is_given))
    };
    let sample = Sample::take(source, options.format, hint, is_column_name)?;
    let fixed = match options.format {
        Some(format) => FixedFormat::of(format),
        None => FixedFormat::recognise(&sample, hint),
    };
    let table = Table { sample: &sample };
    let given: Result<Vec<usize>> = options.key.iter().map(|k| table.find(k)).collect();
    let mut given = given?;
    // If the format was only guessed and --key names a column other than its key, drop the guess.
    let fixed =
        fixed.filter(|p| options.format.is_some() || given.last().is_none_or(|&k| k == p.key));

    let mut layout = match (fixed, given.last()) {
        (Some(fixed), _) => table.fixed_layout(fixed),
        (None, Some(&key)) => table.layout(key),
        (None, None) => table.layout(table.guess_key()?),
    };
    if let Some(key) = given.pop() {
        layout.key_is_hex = table.layout(key).key_is_hex;
        (layout.key, layout.volume) = (key, given);
    }
    match options.size.as_deref() {
        Some("none") if matches!(layout.extent, Extent::Bytes(_)) => {
            layout.extent = Extent::Bytes(Vec::new())
        }
        Some("none") | None => {}
        Some(column) => layout.extent = Extent::Bytes(vec![table.find(column)?]),
    }
    layout.description += &table.describe_columns(&layout);
    Ok(layout)
}

struct Table<'a> {
    sample: &'a Sample,
}

impl Table<'_> {
    fn layout(&self, key: usize) -> Layout {
        let Sample {
            delimiter,
            width,
            header,
            rows,
        } = self.sample;
        let has_numbers = (self.sample).mostly(|row| whole_number(row.cell(key)).is_some());
        let keys = || rows.iter().map(|row| row.cell(key));
        let key_is_hex = keys().any(is_bare_hex) && keys().all(|key| hex_number(key).is_some());
        let block_bytes = match self.name(key).as_str() {
            _ if key_is_hex => None,
            "offset" | "address" | "addr" if has_numbers => Some(1),
            "lba" | "lbn" | "sector" if has_numbers => Some(SECTOR_BYTES),
            _ => None,
        };
        let mut volume = self.named(VOLUME_NAMES);
        volume.retain(|&column| column != key && block_bytes.is_some());
        let mut sizes = self.named(SIZE_NAMES);
        sizes.retain(|&column| column != key);
        if sizes.len() > 1 {
            sizes.clear();
        }
        let named = header.as_ref().map_or(*width, Row::filled);
        let last_used = (0..*width).rfind(|&column| self.is_used(column));
        Layout {
            description: match delimiter {
                Delimiter::None => "one key a line".to_owned(),
                Delimiter::Spaces => "a table parted by spaces".to_owned(),
                Delimiter::Byte(b'\t') => "TSV".to_owned(),
                Delimiter::Byte(b',') => "CSV".to_owned(),
                Delimiter::Byte(other) => format!("CSV parted by `{}`", char::from(*other)),
            },
            delimiter: *delimiter,
            first_line: rows[0].line,
            // Later rows that equal the header are skipped, except in a list of words, where the
            // same word may well be a key.
            header: header.clone().filter(|_| *width > 1 || has_numbers),
            widths: last_used.map_or(1, |last| last + 1)..=named.max(*width),
            volume,
            key,
            key_is_hex,
            block_bytes,
            extent: Extent::Bytes(sizes),
        }
    }

    fn fixed_layout(&self, fixed: &FixedFormat) -> Layout {
        Layout {
            description: fixed.title.to_owned(),
            widths: fixed.widths.clone(),
            volume: fixed.volume.to_vec(),
            block_bytes: fixed.block_bytes,
            extent: match fixed.count {
                Some(column) => Extent::Blocks(column),
                None => Extent::Bytes(fixed.sizes.to_vec()),
            },
            ..self.layout(fixed.key)
        }
    }

    fn guess_key(&self) -> Result<usize> {
        let used = (0..self.sample.width).filter(|&column| self.is_used(column));
        let (sure, likely) = (self.named(SURE_KEY_NAMES), self.named(LIKELY_KEY_NAMES));
        match (&sure[..], &likely[..], &used.collect::<Vec<_>>()[..]) {
            ([only], ..) | ([], [only], _) | (.., [only]) => Ok(*only),
            _ => bail!(
                "it is unclear which column is the key: choose one with --key, \
                 or give --format keys if each whole line is one{}",
                self.listing()
            ),
        }
    }

    /// The column that the user calls `wanted`.
    fn find(&self, wanted: &str) -> Result<usize> {
        let (shown, listing) = (quoted(wanted.as_bytes()), self.listing());
        let missing = || anyhow!("there is no column {shown}{listing}");
        if let Ok(number) = wanted.trim().parse::<usize>() {
            ensure!(number > 0, "columns count from 1{listing}");
            ensure!(number <= self.sample.width, missing());
            return Ok(number - 1);
        }
        let name = plain_name(wanted.as_bytes());
        match self.named(&name)[..] {
            [only] => Ok(only),
            [] => Err(missing()),
            _ => bail!("several columns are called `{name}`: give a number{listing}"),
        }
    }

    fn is_used(&self, column: usize) -> bool {
        (self.sample.rows.iter()).any(|row| !row.cell(column).is_empty())
    }

    fn title(&self, column: usize) -> &[u8] {
        (self.sample.header.as_ref()).map_or(&[], |header| header.cell(column))
    }

    fn name(&self, column: usize) -> String {
        plain_name(self.title(column))
    }

    /// The columns that have any of the space-separated `names`.
    fn named(&self, names: &str) -> Vec<usize> {
        let is_named = |&column: &usize| is_among(&self.name(column), names);
        (0..self.sample.width).filter(is_named).collect()
    }

    fn label(&self, column: usize) -> String {
        match self.title(column) {
            [] => (column + 1).to_string(),
            title => format!("{} {}", column + 1, quoted(title)),
        }
    }

    fn listing(&self) -> String {
        let mut text = "\nits columns, and their first values:".to_owned();
        for column in 0..self.sample.width.min(MAX_COLUMNS_LISTED) {
            let rows = self.sample.rows.iter().take(3);
            let values: Vec<String> = rows.map(|row| quoted(row.cell(column))).collect();
            let _ = write!(text, "\n  {}: {}", self.label(column), values.join(", "));
        }
        text
    }

    fn describe_columns(&self, layout: &Layout) -> String {
        let mut text = String::new();
        let mut mention = |what: &str, columns: &[usize]| {
            let labels: Vec<String> = columns.iter().map(|&column| self.label(column)).collect();
            if !labels.is_empty() && layout.delimiter != Delimiter::None {
                let _ = write!(text, ", {what} in column {}", labels.join(" and "));
            }
        };
        mention("volume", &layout.volume);
        mention("key", &[layout.key]);
        match &layout.extent {
            Extent::Bytes(columns) => mention("size", columns),
            Extent::Blocks(column) => mention("count", &[*column]),
        }
        if layout.key_is_hex && layout.block_bytes.is_none() {
            text += ", keys in hex";
        }
        if layout.delimiter == Delimiter::None && !self.title(0).is_empty() {
            let _ = write!(text, ", header {}", quoted(self.title(0)));
        }
        if layout.first_line > 1 {
            let _ = write!(text, ", from line {}", layout.first_line);
        }
        text
    }
}

fn is_among(name: &str, names: &str) -> bool {
    names.split_whitespace().any(|known| known == name)
}
