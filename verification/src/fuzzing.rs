//! The ways in for the targets under `fuzz/`.

use std::io;
use std::path::Path;

use crate::protocol::Server;
use crate::trace::{Options, Trace};

/// The server's replies to `input`. Whatever directories that names, stores open in `scratch`.
pub fn serve(input: &[u8], scratch: &Path) -> io::Result<Vec<u8>> {
    let mut output = Vec::new();
    Server::confined_to(scratch).serve(input, &mut output)?;
    Ok(output)
}

/// Hands `sink` the key and the size of each request in a trace.
pub fn read_trace(
    input: &[u8],
    page_size: Option<u64>,
    mut sink: impl FnMut(u64, u64),
) -> anyhow::Result<()> {
    let options = Options {
        page_size,
        ..Options::default()
    };
    Trace::open(input, "", &options)?.read(|request| sink(request.key, request.size))?;
    Ok(())
}
