//! The ways in for the targets under `fuzz/`.

use std::io;
use std::path::Path;

use crate::protocol::Server;

/// The server's replies to `input`. Whatever directories that names, stores open in `scratch`.
pub fn serve(input: &[u8], scratch: &Path) -> io::Result<Vec<u8>> {
    let mut output = Vec::new();
    Server::confined_to(scratch).serve(input, &mut output)?;
    Ok(output)
}
