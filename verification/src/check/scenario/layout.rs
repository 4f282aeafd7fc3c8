//! As much of `docs/format.md` as the checks need, read without the stack's own code.

use pageproof_engine::disk::{Contents, Node, Tree};

use crate::check::config::PAGE_HEADER_BYTES;

pub const MASTER: &str = "master.wmr";
pub const NEXT_MASTER: &str = "master.new";
pub const SEGMENT_HEADER_BYTES: u64 = 24;
pub const RECORD_HEADER_BYTES: u64 = 32;
const ALIGNMENT: u64 = 8;

fn base_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// The user's name for the file of pages at `path`.
pub fn page_file(path: &str) -> Option<&str> {
    let (id, name) = base_name(path).strip_prefix('f')?.split_once('.')?;
    id.parse::<u32>().ok().map(|_| name)
}

/// Where in the log the segment at `path` starts.
pub fn segment_start(path: &str) -> Option<u64> {
    let (_, start) = base_name(path).strip_suffix(".wal")?.split_once('-')?;
    u64::from_str_radix(start, 16).ok()
}

/// A page's LSN and its user's bytes.
pub fn page(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (header, data) = bytes.split_at_checked(PAGE_HEADER_BYTES)?;
    Some((u64::from_le_bytes(*header.last_chunk()?), data))
}

pub fn files(tree: &Tree) -> impl Iterator<Item = (String, &Contents)> {
    let nodes = tree.walk().into_iter();
    nodes.filter_map(|(path, node)| match node {
        Node::File(contents) => Some((path.into_os_string().into_string().ok()?, contents)),
        Node::Directory(_) => None,
    })
}

pub struct RecordHeader {
    /// How far the log was durable when the record was written.
    pub durable_lsn: u64,
    /// Where the record ends.
    pub lsn: u64,
}

/// Finds record headers by their first word, which is their own position in the log. Checksums are
/// not looked at.
pub fn record_headers(tree: &Tree) -> Vec<RecordHeader> {
    let mut segments: Vec<(u64, &Contents)> = Vec::new();
    tree.visit_files(|name, contents| {
        let start = name.to_str().and_then(segment_start);
        segments.extend(start.map(|start| (start, contents)));
    });
    let word_at = |position: u64| {
        segments.iter().find_map(|(start, contents)| {
            let (offset, mut word) = (position.checked_sub(*start)? + SEGMENT_HEADER_BYTES, [0; 8]);
            (offset + ALIGNMENT <= contents.size()).then(|| contents.read(offset, &mut word))?;
            Some(u64::from_le_bytes(word))
        })
    };
    let header_at = |position: u64| {
        let body = word_at(position + 16)?.checked_next_multiple_of(ALIGNMENT)?;
        let lsn = body.checked_add(position + RECORD_HEADER_BYTES)?;
        Some(RecordHeader {
            durable_lsn: word_at(position + 8)?,
            lsn,
        })
    };
    let mut headers = Vec::new();
    for (start, contents) in &segments {
        for (first, sector) in contents.sectors() {
            let (words, _) = sector.as_chunks();
            for (word, offset) in words.iter().zip((first..).step_by(ALIGNMENT as usize)) {
                let position = u64::from_le_bytes(*word);
                let within = offset.checked_sub(SEGMENT_HEADER_BYTES);
                if within.is_some_and(|within| start + within == position) {
                    headers.extend(header_at(position));
                }
            }
        }
    }
    headers
}
