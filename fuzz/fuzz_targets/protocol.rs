//! The line protocol's server: every line gets one reply, and that is a JSON object.
#![no_main]

use serde_json::{Map, Value};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let scratch = tempfile::tempdir().unwrap();
    let output = pageproof_verify::fuzzing::serve(input, scratch.path()).unwrap();
    let lines = |text: &[u8]| text.split_inclusive(|&byte| byte == b'\n').count();
    assert_eq!(lines(&output), lines(input));
    for reply in output.split_inclusive(|&byte| byte == b'\n') {
        serde_json::from_slice::<Map<String, Value>>(reply).unwrap();
    }
});
