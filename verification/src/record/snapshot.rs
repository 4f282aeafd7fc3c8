//! A directory as plain data: read from the real disk, written to it, and saved in replay files.
//!
//! Writing one touches nothing outside the folder given, whatever it holds.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::SeekFrom;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::paths::{Ignore, resolve};
use crate::supervised::Scratch;

const MAX_BYTES: usize = 512 << 20;
const MAX_ITEMS: usize = 20_000;
const BLOCK_BYTES: u64 = 4096;

/// Any bytes, saved as text with one character for each.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Bytes(pub Vec<u8>);

impl From<Bytes> for String {
    fn from(bytes: Bytes) -> Self {
        bytes.0.into_iter().map(char::from).collect()
    }
}

impl TryFrom<String> for Bytes {
    type Error = std::char::TryFromCharError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.chars()
            .map(u8::try_from)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl Bytes {
    pub fn of_path(path: &Path) -> Self {
        Self(path.as_os_str().as_bytes().to_vec())
    }

    pub fn to_path(&self) -> PathBuf {
        OsString::from_vec(self.0.clone()).into()
    }
}

/// A file's bytes. Blocks of zeros are left out.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Data {
    pub size: u64,
    /// By offset.
    pub blocks: BTreeMap<u64, Bytes>,
}

impl Data {
    pub fn zeros(size: u64) -> Self {
        let blocks = BTreeMap::new();
        Self { size, blocks }
    }

    pub fn put(&mut self, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() && offset < self.size {
            let start = offset - offset % BLOCK_BYTES;
            let length = BLOCK_BYTES.min(self.size - start) as usize;
            let within = (offset - start) as usize;
            let (part, rest) = bytes.split_at(bytes.len().min(length - within));
            if part.iter().any(|&byte| byte != 0) {
                let block = (self.blocks.entry(start)).or_insert_with(|| Bytes(vec![0; length]));
                block.0[within..][..part.len()].copy_from_slice(part);
            }
            (offset, bytes) = (offset + part.len() as u64, rest);
        }
    }

    pub fn holds(&self, offset: u64, bytes: &[u8]) -> bool {
        let byte_at = |at: u64| {
            let block = self.blocks.get(&(at - at % BLOCK_BYTES));
            block.map_or(0, |block| block.0[(at % BLOCK_BYTES) as usize])
        };
        offset + bytes.len() as u64 <= self.size
            && (offset..).zip(bytes).all(|(at, &byte)| byte_at(at) == byte)
    }
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Item {
    Directory,
    File {
        mode: u32,
        data: Data,
    },
    /// Another name for the file at an earlier path.
    HardLink(Bytes),
    Symlink(Bytes),
}

impl Item {
    /// A link at `path`. One that names a place under `root` in full is made relative, so that in
    /// a copy it leads into the copy.
    pub fn symlink(root: &Path, path: &Path, target: &Path) -> Self {
        let Ok(inside) = target.strip_prefix(root) else {
            return Self::Symlink(Bytes::of_path(target));
        };
        let up: PathBuf = path.components().skip(1).map(|_| "..").collect();
        Self::Symlink(Bytes::of_path(&Path::new(".").join(up).join(inside)))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Hash, Serialize, Deserialize)]
#[serde(into = "Vec<(Bytes, Item)>", from = "Vec<(Bytes, Item)>")]
pub struct Snapshot(pub BTreeMap<PathBuf, Item>);

impl From<Snapshot> for Vec<(Bytes, Item)> {
    fn from(snapshot: Snapshot) -> Self {
        let items = snapshot.0.into_iter();
        items
            .map(|(path, item)| (Bytes::of_path(&path), item))
            .collect()
    }
}

impl From<Vec<(Bytes, Item)>> for Snapshot {
    fn from(items: Vec<(Bytes, Item)>) -> Self {
        Self((items.into_iter().map(|(path, item)| (path.to_path(), item))).collect())
    }
}

impl Snapshot {
    /// `root` is absolute and free of symbolic links.
    pub fn read(root: &Path, ignore: &Ignore) -> Result<Self> {
        let mut reader = Reader {
            root,
            first_names: HashMap::new(),
            bytes: 0,
        };
        let (mut items, mut paths) = (BTreeMap::new(), vec![PathBuf::new()]);
        while let Some(path) = paths.pop() {
            let item = (reader.read(&path, &mut paths, ignore))
                .with_context(|| format!("cannot read {}", root.join(&path).display()))?;
            ensure!(
                reader.bytes <= MAX_BYTES && items.len() + paths.len() <= MAX_ITEMS,
                "{} holds more than {} MiB or {MAX_ITEMS} files",
                root.display(),
                MAX_BYTES >> 20
            );
            items.insert(path, item);
        }
        items.remove(Path::new(""));
        Ok(Self(items))
    }

    /// Makes the directory `root`, which must be new.
    pub fn write(&self, root: &Path) -> Result<()> {
        self.check()?;
        fs::create_dir(root).with_context(|| format!("cannot make {}", root.display()))?;
        for (path, item) in &self.0 {
            let path = root.join(path);
            match item {
                Item::Directory => fs::create_dir(&path),
                Item::File { mode, data } => write_file(&path, *mode, data),
                Item::HardLink(first) => fs::hard_link(root.join(first.to_path()), &path),
                Item::Symlink(target) => symlink(target.to_path(), &path),
            }
            .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    pub fn in_scratch(&self) -> Result<ScratchCopy> {
        let folder = Scratch::new()?;
        let path = folder.path().join("dir");
        self.write(&path)?;
        Ok(ScratchCopy {
            path,
            _folder: folder,
        })
    }

    /// Refuses a snapshot with a way out of its own folder.
    pub fn check(&self) -> Result<()> {
        for (path, item) in &self.0 {
            let is_plain = path.components().all(|c| matches!(c, Component::Normal(_)));
            let is_directory =
                |path: &Path| path == Path::new("") || self.0.get(path) == Some(&Item::Directory);
            let stays_inside = match item {
                Item::HardLink(first) => {
                    matches!(self.0.get(&first.to_path()), Some(Item::File { .. }))
                }
                Item::Symlink(_) => self.leads_inside(path),
                Item::Directory | Item::File { .. } => true,
            };
            ensure!(
                is_plain && path.parent().is_some_and(is_directory) && stays_inside,
                "{} leads out of the directory",
                path.display()
            );
        }
        Ok(())
    }

    /// How many bytes the files hold, holes aside.
    pub fn data_bytes(&self) -> usize {
        let files = self.0.values().filter_map(|item| match item {
            Item::File { data, .. } => Some(data),
            _ => None,
        });
        let blocks = files.flat_map(|data| data.blocks.values());
        blocks.map(|block| block.0.len()).sum()
    }

    /// The first path at which two snapshots differ.
    pub fn difference<'a>(&'a self, other: &'a Self) -> Option<&'a PathBuf> {
        (self.0.keys().chain(other.0.keys())).find(|path| self.0.get(*path) != other.0.get(*path))
    }

    fn leads_inside(&self, link: &Path) -> bool {
        // No target can hold this name, so a path that leaves the root cannot come back.
        let root = Path::new("/\0");
        let read_link = |path: &Path| match self.0.get(path.strip_prefix(root).ok()?)? {
            Item::Symlink(target) => Some(target.to_path()),
            _ => None,
        };
        resolve(root, link, true, read_link).starts_with(root)
    }
}

/// A snapshot on the real disk, with room beside it for other files. Removed on drop.
pub struct ScratchCopy {
    path: PathBuf,
    _folder: Scratch,
}

impl ScratchCopy {
    pub fn path(&self) -> &Path {
        &self.path
    }
}

struct Reader<'a> {
    root: &'a Path,
    first_names: HashMap<(u64, u64), PathBuf>,
    bytes: usize,
}

impl Reader<'_> {
    /// Stacks a directory's paths so that they come off in order.
    fn read(&mut self, path: &Path, stack: &mut Vec<PathBuf>, ignore: &Ignore) -> Result<Item> {
        let real = self.root.join(path);
        let metadata = real.symlink_metadata()?;
        if metadata.is_dir() {
            let entries = fs::read_dir(&real)?.map(|entry| Ok(path.join(entry?.file_name())));
            let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
            paths.retain(|path| !ignore.covers(path));
            paths.sort_by(|a, b| b.cmp(a));
            stack.extend(paths);
            return Ok(Item::Directory);
        }
        if metadata.is_symlink() {
            return Ok(Item::symlink(self.root, path, &real.read_link()?));
        }
        if !metadata.is_file() {
            bail!("it is a socket, a pipe or a device; leave it out with --ignore");
        }
        let identity = (metadata.dev(), metadata.ino());
        if let Some(first) = self.first_names.get(&identity) {
            return Ok(Item::HardLink(Bytes::of_path(first)));
        }
        self.first_names.insert(identity, path.to_owned());
        Ok(Item::File {
            mode: metadata.mode() & 0o777,
            data: self.read_data(File::open(real)?, metadata.len())?,
        })
    }

    /// Skips holes, since stores make large files that are mostly empty.
    fn read_data(&mut self, mut file: File, size: u64) -> io::Result<Data> {
        let (mut data, mut chunk) = (Data::zeros(size), Vec::new());
        while self.bytes <= MAX_BYTES {
            let position = file.stream_position()?;
            let offset = match rustix::fs::seek(&file, SeekFrom::Data(position)) {
                Err(Errno::NXIO) => break,
                offset => offset?,
            };
            chunk.clear();
            if file
                .by_ref()
                .take(16 * BLOCK_BYTES)
                .read_to_end(&mut chunk)?
                == 0
            {
                break;
            }
            self.bytes += chunk.len();
            data.put(offset, &chunk);
        }
        Ok(data)
    }
}

fn write_file(path: &Path, mode: u32, data: &Data) -> io::Result<()> {
    let file = File::create_new(path)?;
    for (&offset, block) in &data.blocks {
        file.write_all_at(&block.0, offset)?;
    }
    file.set_len(data.size)?;
    file.set_permissions(Permissions::from_mode(mode & 0o777))
}
