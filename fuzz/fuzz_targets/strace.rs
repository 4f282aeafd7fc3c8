//! strace's output: any text is followed or refused, and what is followed can be replayed.
#![no_main]

libfuzzer_sys::fuzz_target!(|trace: &[u8]| {
    pageproof_verify::fuzzing::follow_strace(&String::from_utf8_lossy(trace));
});
