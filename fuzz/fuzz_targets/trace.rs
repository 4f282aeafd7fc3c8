//! The trace reader: any bytes give requests or an error, and line endings change neither.
#![no_main]

use pageproof_verify::fuzzing::read_trace;

/// How many requests there are, and a digest of them.
fn read(input: &[u8], page_size: Option<u64>) -> Option<(u64, u64)> {
    let (mut count, mut digest) = (0, 0_u64);
    let outcome = read_trace(input, page_size, |key, size| {
        count += 1;
        digest = (digest.rotate_left(7) ^ key).wrapping_add(size);
    });
    assert!(outcome.is_err() || count > 0);
    outcome.ok().map(|()| (count, digest))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read(input, Some(4096));
    let requests = read(input, None);
    if input
        .iter()
        .all(|byte| matches!(byte, b' '..=b'~' | b'\t' | b'\n'))
    {
        let windows = String::from_utf8_lossy(input).replace('\n', "\r\n");
        assert_eq!(read(windows.as_bytes(), None), requests);
    }
});
