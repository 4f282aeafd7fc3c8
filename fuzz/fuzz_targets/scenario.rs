//! The scenario parser: a mistake is given its line, and what is printed can be read again.
#![no_main]

use pageproof_verify::fuzzing::reprint_scenario;

libfuzzer_sys::fuzz_target!(|input: &[u8]| match reprint_scenario(input) {
    Ok(text) => assert_eq!(reprint_scenario(text.as_bytes()), Ok(text)),
    Err(message) => {
        let line = message.split(':').nth(1).unwrap().parse::<usize>().unwrap();
        assert!((1..=input.len().max(1)).contains(&line), "{message}");
    }
});
