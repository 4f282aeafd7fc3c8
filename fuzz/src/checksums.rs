//! Makes every checksum right again, going by `docs/format.md` and `docs/records.md`.

use pageproof::platform::Platform;

use crate::memory::Memory;
use crate::specimen::PAGE_SIZE;

const SEGMENT_HEADER: usize = 24;
const RECORD_HEADER: usize = 32;
const EXPORT_HEADER: usize = 6;

/// `files` are names and contents, sorted by name.
pub fn repair(files: &mut [(String, Vec<u8>)]) {
    let mut log: Vec<&mut u8> = Vec::new();
    let mut log_start = None;
    for (name, bytes) in files {
        if let Some(segment) = name.strip_suffix(".wal") {
            log_start = log_start.or(u64::from_str_radix(&segment[17..], 16).ok());
            log.extend(bytes.iter_mut().skip(SEGMENT_HEADER));
        } else if name == "master.wmr" {
            seal(bytes, crc32fast::hash);
        } else {
            (bytes.chunks_mut(PAGE_SIZE)).for_each(|page| seal(page, salted));
        }
    }
    let mut joined: Vec<u8> = log.iter().map(|byte| **byte).collect();
    repair_records(&mut joined, log_start.unwrap_or(0));
    (log.into_iter().zip(joined)).for_each(|(byte, repaired)| *byte = repaired);
}

/// Each whole frame gets the checksum of all that precedes it, other checksums left out.
pub fn repair_export(export: &[u8]) -> Vec<u8> {
    let (mut repaired, mut summed) = (export.to_vec(), 0);
    let (mut checksum, mut frame) = (crc32fast::Hasher::new(), EXPORT_HEADER);
    while let Some(&[_, a, b, c, d]) = export.get(frame..frame + 5) {
        let end = frame + 5 + u32::from_le_bytes([a, b, c, d]) as usize;
        let Some(field) = repaired.get_mut(end..end + 4) else {
            break;
        };
        checksum.update(&export[summed..end]);
        field.copy_from_slice(&checksum.clone().finalize().to_le_bytes());
        (summed, frame) = (end + 4, end + 4);
    }
    repaired
}

/// A page and the master record keep their checksum in the same place.
fn seal(bytes: &mut [u8], checksum: fn(&[u8]) -> u32) {
    if let Some((front, checked)) = bytes.split_at_mut_checked(8) {
        front[4..].copy_from_slice(&checksum(checked).to_le_bytes());
    }
}

/// A header is whatever starts with its own position.
fn repair_records(log: &mut [u8], start: u64) {
    for at in (0..log.len()).step_by(8).rev() {
        let Some((header, rest)) = log[at..].split_at_mut_checked(RECORD_HEADER) else {
            continue;
        };
        let field = |at: usize| u64::from_le_bytes(header[at..at + 8].try_into().unwrap());
        if field(0) == start + at as u64 {
            let body = rest.get(..field(16) as usize).unwrap_or_default();
            header[24..28].copy_from_slice(&salted(body).to_le_bytes());
            let checksum = salted(&header[..28]);
            header[28..].copy_from_slice(&checksum.to_le_bytes());
        }
    }
}

fn salted(bytes: &[u8]) -> u32 {
    let store_id = Memory::default().random();
    crc32fast::hash(&[&store_id.to_le_bytes(), bytes].concat())
}
