//! Reading cache traces in the formats, compressions and encodings that they come in.
//!
//! The first 256 KiB decide how a trace is read. The rest must follow the same layout, so a damaged
//! trace ends in an error that names the place. Memory does not grow with the trace's length.
//!
//! [`source`] undoes compression and encoding, and [`binary`] reads the binary formats. A text is
//! split into [`rows`], and a [`sample`] of them shows the delimiter and the header. [`columns`]
//! then matches a [`fixed`] format or finds the key by name, and the [`layout`] reads each row.

mod binary;
mod cells;
mod columns;
mod fixed;
mod format;
mod layout;
mod preamble;
mod request;
mod rows;
mod sample;
mod source;

use std::io::{BufReader, Read};

use anyhow::{Result, bail, ensure};
use pageproof_engine::support::text::plural;

pub use format::{TraceFormat, TraceOptions};
pub use request::Request;

use binary::BinaryFormat;
use layout::Layout;
use source::Source;

const BUFFER_BYTES: usize = 1 << 16;

pub struct TraceReader<'a> {
    source: Source<'a>,
    body: Body,
    page_size: Option<u64>,
}

enum Body {
    Binary(BinaryFormat),
    Text(Layout),
}

impl<'a> TraceReader<'a> {
    /// Reads enough of `input` to tell what it is. `file_name` may be empty.
    pub fn open(input: impl Read + 'a, file_name: &str, options: &TraceOptions) -> Result<Self> {
        let mut source = Source::decompressed(input)?;
        ensure!(!source.head().is_empty(), "the trace is empty");
        let hint = TraceFormat::named_by(file_name);
        let records = match options.format {
            Some(format) => BinaryFormat::of(format),
            None => BinaryFormat::detect(&source, hint)?,
        };
        let body = match records {
            Some(records) => {
                ensure!(
                    options.key.is_empty() && options.size.is_none(),
                    "--key and --size choose columns, and {records} has none"
                );
                Body::Binary(records)
            }
            None => {
                source = source.decoded()?;
                Body::Text(columns::choose(&source, hint, options)?)
            }
        };
        let has_blocks = matches!(&body, Body::Text(layout) if layout.block_bytes.is_some());
        if options.page_size.is_some() && body.has_sizes() && !has_blocks {
            bail!(
                "--page-size needs block addresses, and this trace has objects of their own sizes \
                 (in a table, name the key's column offset, lba, lbn or sector)"
            );
        }
        Ok(Self {
            source,
            body,
            page_size: options.page_size,
        })
    }

    pub fn has_sizes(&self) -> bool {
        self.body.has_sizes() || self.page_size.is_some()
    }

    /// How the trace is being read, so that the user can see a wrong guess.
    pub fn description(&self) -> String {
        let mut parts = self.source.layers.clone();
        parts.push(match &self.body {
            Body::Binary(records) => records.to_string(),
            Body::Text(layout) => layout.description.clone(),
        });
        let pages = |size| format!("pages of {size} byte{}", plural(size));
        parts.extend(self.page_size.map(pages));
        parts.join(", ")
    }

    /// Hands each request to `sink`. Returns a warning if the trace, though valid, looks amiss.
    pub fn read(self, mut sink: impl FnMut(Request)) -> Result<Option<String>> {
        let input = BufReader::with_capacity(BUFFER_BYTES, self.source.into_reader());
        let mut is_empty = true;
        let sink = |request| {
            is_empty = false;
            sink(request);
        };
        let warning = match self.body {
            Body::Binary(records) => records.read(input, self.page_size, sink).map(|()| None),
            Body::Text(layout) => layout.read(input, self.page_size, sink),
        }?;
        ensure!(!is_empty, "the trace is empty: it has no requests");
        Ok(warning)
    }
}

impl Body {
    fn has_sizes(&self) -> bool {
        match self {
            Self::Binary(records) => *records == BinaryFormat::OracleGeneral,
            Self::Text(layout) => layout.has_sizes(),
        }
    }
}
