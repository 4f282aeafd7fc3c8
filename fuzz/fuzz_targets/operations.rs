//! Transactions, file changes, crashes and changing options, against the model.
#![no_main]

use pageproof_fuzz::workload::{Setup, Step, run};

libfuzzer_sys::fuzz_target!(|workload: (Setup, Vec<Step>)| run(workload.0, &workload.1));
