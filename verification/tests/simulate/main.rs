//! `pageproof simulate`, from the command line.

#[path = "../command/mod.rs"]
mod command;
mod damage;
mod formats;
mod public_traces;
mod results;

use std::fs;
use std::io::Write;

use command::Ran;

/// Simulates a file of this name and these contents. The name `-` is standard input.
fn simulate(name: &str, contents: impl AsRef<[u8]>, flags: &str) -> Ran {
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join(name), &contents).unwrap();
    let args = ["simulate", name]
        .into_iter()
        .chain(flags.split_whitespace());
    let stdin = if name == "-" { contents.as_ref() } else { &[] };
    command::run(scratch.path(), args, stdin)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    liblzma::encode_all(bytes, 0).unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

type Compress = fn(&[u8]) -> Vec<u8>;
const COMPRESSIONS: [(&str, Compress); 3] = [("gzip", gzip), ("xz", xz), ("zstd", zstd)];

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn oracle_general(requests: &[(u64, u32)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (time, (key, size)) in (0_u32..).zip(requests) {
        bytes.extend(time.to_le_bytes());
        bytes.extend(key.to_le_bytes());
        bytes.extend(size.to_le_bytes());
        bytes.extend((-1_i64).to_le_bytes());
    }
    bytes
}
