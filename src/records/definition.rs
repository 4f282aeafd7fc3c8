//! The definition of an index. It is plain data, stored with the cluster, so that the index can be
//! rebuilt and checked without the application's code.

use crate::codec::{Fields, Put};
use crate::{Error, Result};

const MAX_NAME_BYTES: usize = 64;

/// Which bytes of a record are its key. A record that lacks them is left out of the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Key {
    /// Bytes at a fixed place.
    Bytes {
        /// Where they start.
        offset: u16,
        /// How many there are.
        length: u16,
    },
    /// One field of a record whose fields are divided by a separator.
    Field {
        /// The byte between two fields.
        separator: u8,
        /// Which field, counting from 0.
        number: u16,
    },
    /// A length in one byte, and then that many bytes.
    Counted {
        /// Where the length is.
        offset: u16,
    },
}

impl Key {
    /// The record's key, if it has one.
    pub fn of(self, record: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Bytes { offset, length } => record.get(offset.into()..)?.get(..length.into()),
            Self::Field { separator, number } => {
                record.split(|&byte| byte == separator).nth(number.into())
            }
            Self::Counted { offset } => {
                let (&length, rest) = record.get(offset.into()..)?.split_first()?;
                rest.get(..length.into())
            }
        }
    }
}

/// What becomes of an index in a crash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// It is restored from the log.
    #[default]
    Full,
    /// None of its pages is logged. It rolls back, and after a crash
    /// [`Cluster::open`](super::Cluster::open) rebuilds it.
    RollbackOnly,
}

/// The kind of an index. Unless told otherwise, it is non-unique and [`Durability::Full`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct IndexOptions {
    pub(super) key: Key,
    pub(super) is_hash: bool,
    pub(super) is_unique: bool,
    pub(super) durability: Durability,
}

impl IndexOptions {
    /// A B+tree, which can scan ranges of keys in the order of their bytes.
    pub fn tree(key: Key) -> Self {
        Self {
            key,
            is_hash: false,
            is_unique: false,
            durability: Durability::Full,
        }
    }

    /// An extendible hash index.
    pub fn hash(key: Key) -> Self {
        Self {
            is_hash: true,
            ..Self::tree(key)
        }
    }

    /// Refuses a second record with the same key.
    pub fn unique(mut self) -> Self {
        self.is_unique = true;
        self
    }

    /// What becomes of it in a crash.
    pub fn durability(mut self, durability: Durability) -> Self {
        self.durability = durability;
        self
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    pub name: String,
    pub options: IndexOptions,
}

const HASH: u8 = 1;
const UNIQUE: u8 = 2;
const ROLLBACK_ONLY: u8 = 4;

impl Definition {
    pub fn encode(&self) -> Vec<u8> {
        let options = self.options;
        let flags = (HASH * u8::from(options.is_hash))
            | (UNIQUE * u8::from(options.is_unique))
            | (ROLLBACK_ONLY * u8::from(options.durability == Durability::RollbackOnly));
        let (kind, first, second) = match options.key {
            Key::Bytes { offset, length } => (1, offset, length),
            Key::Field { separator, number } => (2, separator.into(), number),
            Key::Counted { offset } => (3, offset, 0),
        };
        let mut out = vec![flags, kind];
        out.put_u16(first);
        out.put_u16(second);
        out.put_counted(self.name.as_bytes());
        out
    }

    pub fn decode(fields: &mut Fields) -> Option<Self> {
        let flags = fields
            .u8()
            .filter(|flags| flags & !(HASH | UNIQUE | ROLLBACK_ONLY) == 0)?;
        let key = match (fields.u8()?, fields.u16()?, fields.u16()?) {
            (1, offset, length) => Key::Bytes { offset, length },
            (2, separator, number) => Key::Field {
                separator: separator.try_into().ok()?,
                number,
            },
            (3, offset, 0) => Key::Counted { offset },
            _ => return None,
        };
        let name = str::from_utf8(fields.counted()?).ok()?.to_owned();
        check_name(&name).ok()?;
        let options = IndexOptions {
            key,
            is_hash: flags & HASH != 0,
            is_unique: flags & UNIQUE != 0,
            durability: match flags & ROLLBACK_ONLY {
                0 => Durability::Full,
                _ => Durability::RollbackOnly,
            },
        };
        Some(Self { name, options })
    }
}

/// Checks the name of a cluster or an index. File names join these names with dots, so forbidding
/// dots keeps the files of different clusters and indexes from colliding.
pub fn check_name(name: &str) -> Result<()> {
    let is_plain = |c: char| c.is_alphanumeric() || c == '-' || c == '_';
    if (1..=MAX_NAME_BYTES).contains(&name.len()) && name.chars().all(is_plain) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{name:?} cannot name a cluster or an index: use 1 to {MAX_NAME_BYTES} bytes of \
         letters, digits, `-` and `_`"
    )))
}
