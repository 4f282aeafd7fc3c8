//! Damage to bytes that were durable.

use std::path::Path;
use std::{fmt, io};

use pageproof::platform::{Disk, File, OpenMode};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DamageKind {
    /// One bit, in the middle of the range.
    Flip,
    Zero,
    /// The range gets the bytes of its neighbour.
    Misplace,
    /// The file ends in the middle of the range.
    Shorten,
    /// The file ends where the range begins.
    Cut,
    /// The whole file.
    Remove,
}

impl DamageKind {
    pub const ALL: [Self; 6] = [
        Self::Flip,
        Self::Zero,
        Self::Misplace,
        Self::Shorten,
        Self::Cut,
        Self::Remove,
    ];
}

impl fmt::Display for DamageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Damage {
    pub path: String,
    pub harm: DamageKind,
    pub offset: u64,
    /// The file's end cuts it short.
    pub length: u64,
}

impl Damage {
    /// Does the damage, durably, to the file below `root`.
    pub fn inflict(&self, disk: &impl Disk, root: &Path) -> io::Result<()> {
        let path = root.join(&self.path);
        let file = disk.open(&path, OpenMode::Update)?;
        let (offset, size) = (self.offset, file.size()?);
        let length = self.length.min(size.saturating_sub(offset));
        let mut bytes = vec![0; length as usize];
        match self.harm {
            DamageKind::Remove => {
                disk.remove(&path)?;
                return disk.sync_dir(path.parent().unwrap_or(root));
            }
            _ if length == 0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            DamageKind::Flip => {
                file.read_at(offset, &mut bytes)?;
                bytes[length as usize / 2] ^= 0x10;
                file.write_at(offset, &bytes)?;
            }
            DamageKind::Zero => file.write_at(offset, &bytes)?,
            DamageKind::Misplace => {
                // With no neighbour, it is moved by a byte.
                let from = offset
                    .checked_sub(length)
                    .unwrap_or((offset + length).min(size - length));
                file.read_at(from, &mut bytes)?;
                bytes.rotate_left(usize::from(from == offset));
                file.write_at(offset, &bytes)?;
            }
            DamageKind::Shorten => file.set_size(offset + length / 2)?,
            DamageKind::Cut => file.set_size(offset)?,
        }
        file.sync()
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            path,
            harm,
            offset,
            length,
        } = self;
        let range = match length {
            &u64::MAX => format!("all of {path}"),
            _ => format!("the {length} bytes at {offset} of {path}"),
        };
        match harm {
            DamageKind::Flip => write!(f, "a bit flips amid {range}"),
            DamageKind::Zero => write!(f, "zeros replace {range}"),
            DamageKind::Misplace => write!(f, "neighbouring bytes replace {range}"),
            DamageKind::Shorten => write!(f, "the file is cut off amid {range}"),
            DamageKind::Cut => write!(f, "{path} is cut to {offset} bytes"),
            DamageKind::Remove => write!(f, "{path} is removed"),
        }
    }
}
