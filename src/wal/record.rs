//! What the log says. A transaction is one record, so its checksum makes it whole or absent.

use crate::codec::{Fields, Put};
use crate::ids::{FileId, Lsn, PageId};
use crate::page::{MAX_FILE_PAGES, PageDiff};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    Commit(Vec<Change>),
    Create {
        name: String,
    },
    /// The file grew by blank pages, or was truncated.
    Resize {
        file: FileId,
        pages: u64,
    },
    Delete {
        file: FileId,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub page: PageId,
    /// The LSN of the version that `diff` applies to. Zero is the blank page: a full image.
    pub base: Lsn,
    pub diff: PageDiff,
}

// Other kinds are free for later formats, such as undo records.
const COMMIT: u16 = 1;
const CREATE: u16 = 2;
const RESIZE: u16 = 3;
const DELETE: u16 = 4;

impl Record {
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Commit(changes) => {
                out.put_u16(COMMIT);
                for change in changes {
                    out.put_u32(change.page.file.0);
                    out.put_u64(change.page.number);
                    out.put_u64(change.base.0);
                    out.put_counted(change.diff.as_bytes());
                }
            }
            Self::Create { name } => {
                out.put_u16(CREATE);
                out.put_counted(name.as_bytes());
            }
            Self::Resize { file, pages } => {
                out.put_u16(RESIZE);
                out.put_u32(file.0);
                out.put_u64(*pages);
            }
            Self::Delete { file } => {
                out.put_u16(DELETE);
                out.put_u32(file.0);
            }
        }
    }

    pub fn decode(bytes: &[u8], data_size: usize) -> Option<Self> {
        let mut fields = Fields(bytes);
        let record = match fields.u16()? {
            COMMIT => {
                let mut changes = Vec::new();
                while !fields.is_empty() {
                    changes.push(Change {
                        page: FileId(fields.u32()?).page(fields.u64()?),
                        base: Lsn(fields.u64()?),
                        diff: PageDiff::decode(fields.counted()?, data_size)?,
                    });
                }
                Self::Commit(changes)
            }
            CREATE => Self::Create {
                name: str::from_utf8(fields.counted()?).ok()?.to_owned(),
            },
            RESIZE => Self::Resize {
                file: FileId(fields.u32()?),
                pages: fields.u64().filter(|&pages| pages <= MAX_FILE_PAGES)?,
            },
            DELETE => Self::Delete {
                file: FileId(fields.u32()?),
            },
            _ => return None,
        };
        fields.is_empty().then_some(record)
    }
}
