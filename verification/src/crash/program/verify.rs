//! The user's verify command as an oracle: it accepts an image by exiting with status 0.

use std::process::{Command, Stdio};
use std::{fs, io};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::crash::oracle::{Oracle, Rejection};
use crate::crash::recorder::Snapshot;
use crate::process::supervised::{ProcessExit, Supervised, Tail, timeout};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verify {
    /// For `sh -c`.
    pub command: String,
    pub timeout_seconds: f64,
}

impl Oracle for Verify {
    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>> {
        let copy = image.in_scratch()?;
        let image = copy.path();
        let stdout = image.with_extension("stdout");
        fs::write(&stdout, printed)
            .with_context(|| format!("cannot write {}", stdout.display()))?;
        let (reader, writer) = io::pipe()?;
        let mut running = Supervised::spawn(
            Command::new("sh")
                .args(["-c", &self.command])
                .current_dir(image)
                .env("PWD", image)
                .env("PAGEPROOF_STDOUT", &stdout)
                .stdin(Stdio::null())
                .stdout(writer.try_clone()?)
                .stderr(writer),
        )?;
        let output = Tail::of(reader);
        let ending = running.ending(timeout(self.timeout_seconds)?);
        running.stop();
        let what = match ending {
            Some(ProcessExit::Exited(0)) => return Ok(None),
            Some(ending) => ending.to_string(),
            None => format!("timed out after {} s", self.timeout_seconds),
        };
        Ok(Some(Rejection {
            violation: "verify",
            reason: format!("The verify command {what}; {}", output.quote("output")),
            timed_out: ending.is_none(),
        }))
    }
}
