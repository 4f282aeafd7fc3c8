//! Traces of fixed-size binary records.

use std::fmt;
use std::io::Read;

use anyhow::{Result, bail, ensure};

use super::source::Source;
use super::{Request, TraceFormat, rows};

const RECORDS_PER_READ: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BinaryFormat {
    OracleGeneral,
    Cache2k,
}

impl BinaryFormat {
    pub fn of(format: TraceFormat) -> Option<Self> {
        match format {
            TraceFormat::OracleGeneral => Some(Self::OracleGeneral),
            TraceFormat::Cache2k => Some(Self::Cache2k),
            _ => None,
        }
    }

    /// `None` means text. Neither format has a magic number, so each is recognised by whether the
    /// first bytes decode to plausible records.
    pub fn detect(source: &Source, hint: Option<TraceFormat>) -> Result<Option<Self>> {
        let head = source.head();
        let controls = head.iter().filter(|&&byte| rows::is_control(byte)).count();
        // A few control bytes mean damaged text, and the text reader will report their line.
        let is_text = controls * 16 < head.len() || rows::starts_with_text(head);
        Ok(match hint.and_then(Self::of) {
            Some(Self::OracleGeneral) => Some(Self::OracleGeneral),
            _ if is_likely_oracle_general(head) => Some(Self::OracleGeneral),
            _ if is_text || source.utf16().is_some() => None,
            Some(named) => Some(named),
            None if is_likely_cache2k(head) => Some(Self::Cache2k),
            None => bail!(
                "this is binary data of no known kind; \
                 if it is a trace, give --format oracleGeneral or --format cache2k"
            ),
        })
    }

    pub fn read(
        self,
        input: impl Read,
        page_size: Option<u64>,
        mut sink: impl FnMut(Request),
    ) -> Result<()> {
        match self {
            Self::OracleGeneral => for_each_record(input, |record| {
                let OracleRecord { key, size, .. } = OracleRecord::parse(record);
                sink(Request { key, size });
            }),
            Self::Cache2k => for_each_record(input, |record| {
                let (key, size) = (u32::from_be_bytes(*record).into(), page_size.unwrap_or(1));
                sink(Request { key, size });
            }),
        }
    }
}

impl fmt::Display for BinaryFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OracleGeneral => "oracleGeneral",
            Self::Cache2k => "cache2k (big-endian 32-bit keys)",
        })
    }
}

struct OracleRecord {
    key: u64,
    size: u64,
    next_access: i64,
}

impl OracleRecord {
    fn parse(record: &[u8; 24]) -> Self {
        fn field<const N: usize>(record: &[u8], start: usize) -> [u8; N] {
            std::array::from_fn(|i| record[start + i])
        }
        Self {
            key: u64::from_le_bytes(field(record, 4)),
            size: u32::from_le_bytes(field(record, 12)).into(),
            next_access: i64::from_le_bytes(field(record, 16)),
        }
    }
}

fn is_likely_oracle_general(head: &[u8]) -> bool {
    let records = || head.as_chunks().0.iter().map(OracleRecord::parse);
    records().any(|record| record.size > 0)
        && records().all(|record| matches!(record.next_access, -1..0x100_0000_0000 | i64::MAX))
        && !is_likely_cache2k(head)
}

/// cache2k numbers its keys from 0, roughly in order of appearance, so the first ones are small.
fn is_likely_cache2k(head: &[u8]) -> bool {
    let keys = || head.as_chunks().0.iter().copied().map(u32::from_be_bytes);
    keys().any(|key| key > 0) && keys().all(|key| key < 1 << 20)
}

fn for_each_record<const N: usize>(
    mut input: impl Read,
    mut visit: impl FnMut(&[u8; N]),
) -> Result<()> {
    let (mut buffer, mut count) = (Vec::new(), 0);
    loop {
        buffer.clear();
        let mut limited = input.by_ref().take((N * RECORDS_PER_READ) as u64);
        if limited.read_to_end(&mut buffer)? == 0 {
            return Ok(());
        }
        let (records, rest) = buffer.as_chunks();
        count += records.len();
        ensure!(
            rest.is_empty(),
            "the trace is cut off: record {}, at byte {}, has {} of its {N} bytes",
            count + 1,
            count * N,
            rest.len()
        );
        records.iter().for_each(&mut visit);
    }
}
