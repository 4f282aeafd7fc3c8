//! Which files a store has: their ids, names and page counts.

use std::collections::BTreeMap;

use crate::codec::{Fields, Put};
use crate::error::{Error, Result};
use crate::ids::FileId;

pub const MAX_FILE_PAGES: u64 = 1 << 32;
const MAX_FILES: usize = 10_000;
const MAX_NAME_BYTES: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileEntry {
    pub name: String,
    pub pages: u64,
}

impl FileEntry {
    /// The name on disk. With the id in it, a deleted file is never taken for its successor.
    pub fn disk_name(&self, id: FileId) -> String {
        format!("f{}.{}", id.0, self.name)
    }

    pub fn is_disk_name(name: &str) -> bool {
        let id = name.strip_prefix('f').and_then(|rest| rest.split_once('.'));
        id.is_some_and(|(id, _)| id.parse::<u32>().is_ok())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NameMap {
    last_id: u32,
    files: BTreeMap<FileId, FileEntry>,
}

impl NameMap {
    pub fn iter(&self) -> impl Iterator<Item = (FileId, &FileEntry)> {
        self.files.iter().map(|(&id, entry)| (id, entry))
    }

    pub fn find(&self, name: &str) -> Option<FileId> {
        let mut files = self.iter();
        files.find_map(|(id, entry)| (entry.name == name).then_some(id))
    }

    pub fn get(&self, id: FileId) -> Result<&FileEntry> {
        self.files.get(&id).ok_or(Error::NoSuchFile(id))
    }

    /// The id that a new file of this name gets, unless it may not be made.
    pub fn next_id(&self, name: &str) -> Result<FileId> {
        if !is_valid_name(name) {
            return Err(Error::Invalid(format!(
                "{name:?} cannot name a file: use 1 to {MAX_NAME_BYTES} bytes, \
                 with no slash and no control character"
            )));
        }
        let id = self.last_id.checked_add(1).map(FileId);
        id.filter(|_| self.files.len() < MAX_FILES)
            .ok_or_else(|| Error::Invalid(format!("a store holds at most {MAX_FILES} files")))
    }

    pub fn create(&mut self, name: &str) -> Result<FileId> {
        let id = self.next_id(name)?;
        let name = name.to_owned();
        self.files.insert(id, FileEntry { name, pages: 0 });
        self.last_id = id.0;
        Ok(id)
    }

    pub fn resize(&mut self, id: FileId, pages: u64) -> Result<()> {
        self.files.get_mut(&id).ok_or(Error::NoSuchFile(id))?.pages = pages;
        Ok(())
    }

    pub fn delete(&mut self, id: FileId) -> Result<FileEntry> {
        self.files.remove(&id).ok_or(Error::NoSuchFile(id))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(self.last_id);
        for (id, entry) in self.iter() {
            out.put_u32(id.0);
            out.put_u32(0);
            out.put_u64(entry.pages);
            out.put_counted(entry.name.as_bytes());
        }
    }

    pub fn decode(mut fields: Fields) -> Option<Self> {
        let last_id = fields.u32()?;
        let mut files = BTreeMap::new();
        while !fields.is_empty() {
            let (id, flags, pages) = (fields.u32()?, fields.u32()?, fields.u64()?);
            let name = str::from_utf8(fields.counted()?).ok()?.to_owned();
            if id > last_id || flags != 0 || pages > MAX_FILE_PAGES || !is_valid_name(&name) {
                return None;
            }
            files.insert(FileId(id), FileEntry { name, pages });
        }
        Some(Self { last_id, files })
    }
}

fn is_valid_name(name: &str) -> bool {
    let forbidden = |c: char| c == '/' || c == '\\' || c.is_control();
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(forbidden)
}
