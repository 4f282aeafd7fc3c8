//! Between snapshots and the simulated disk, which knows nothing of modes or symbolic links.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::snapshot::{Bytes, Data, Item, Snapshot};
use crate::disk::{Contents, DiskModel, Inode, Op, SimDisk, Tree, usual_mode};

/// The mode of a file that is there neither at the start nor at the end.
const USUAL_MODE: u32 = 0o644;

#[derive(Debug)]
pub struct Attributes {
    /// Where the recorded directory was.
    pub root: PathBuf,
    modes: BTreeMap<Inode, u32>,
    targets: BTreeMap<Inode, PathBuf>,
}

impl Attributes {
    /// A disk on which all of a checked snapshot is durable.
    pub fn load(root: &Path, snapshot: &Snapshot, model: DiskModel) -> (Self, SimDisk) {
        let mut disk = SimDisk::new(model);
        let mut attributes = Self {
            root: root.to_owned(),
            modes: BTreeMap::new(),
            targets: BTreeMap::new(),
        };
        for (path, item) in &snapshot.0 {
            let inode = match item {
                Item::Directory => disk.new_node(true, usual_mode(true)),
                Item::File { data, .. } => new_file(&mut disk, data),
                Item::HardLink(first) => (disk.cache().resolve(&first.to_path())).expect("checked"),
                Item::Symlink(target) => attributes.new_symlink(&mut disk, &target.to_path()),
            };
            let entry = disk.cache().entry(path).expect("checked");
            let directory = entry.directory;
            disk.apply(&Op::Link(entry, inode));
            disk.apply(&Op::Sync(directory));
        }
        attributes.take_modes(disk.cache(), snapshot);
        (attributes, disk)
    }

    /// To the disk, a link is a file that holds its target from the start.
    pub fn new_symlink(&mut self, disk: &mut SimDisk, target: &Path) -> Inode {
        let text = target.as_os_str().as_bytes();
        let mut data = Data::zeros(text.len() as u64);
        data.put(0, text);
        let inode = new_file(disk, &data);
        self.targets.insert(inode, target.to_owned());
        inode
    }

    pub fn target(&self, inode: Inode) -> Option<&PathBuf> {
        self.targets.get(&inode)
    }

    /// Changes of mode are not recorded: a file has its last known mode in every image.
    pub fn take_modes(&mut self, tree: &Tree, snapshot: &Snapshot) {
        for (path, item) in &snapshot.0 {
            if let (Some(inode), Item::File { mode, .. }) = (tree.resolve(path), item) {
                self.modes.insert(inode, *mode);
            }
        }
    }

    pub fn snapshot(&self, tree: &Tree) -> Snapshot {
        let mut items = BTreeMap::new();
        let mut first_names: BTreeMap<Inode, PathBuf> = BTreeMap::new();
        let mut stack = vec![(PathBuf::new(), Inode::ROOT)];
        while let Some((path, inode)) = stack.pop() {
            let first = first_names.entry(inode).or_insert_with(|| path.clone());
            let item = match (tree.file(inode), self.target(inode)) {
                (_, Some(target)) => Item::symlink(&self.root, &path, target),
                (Some(_), _) if *first != path => Item::HardLink(Bytes::of_path(first)),
                (Some(contents), _) => Item::File {
                    mode: *self.modes.get(&inode).unwrap_or(&USUAL_MODE),
                    data: data_of(contents),
                },
                (None, _) => {
                    // Lost renames can give a directory two names, or put it inside itself.
                    let mut above = path.ancestors().skip(1);
                    if above.all(|above| tree.resolve(above) != Some(inode)) {
                        let names = tree.directory(inode).into_iter().flatten().rev();
                        stack.extend(names.map(|(name, &inode)| (path.join(&**name), inode)));
                    }
                    Item::Directory
                }
            };
            items.insert(path, item);
        }
        items.remove(Path::new(""));
        Snapshot(items)
    }
}

fn new_file(disk: &mut SimDisk, data: &Data) -> Inode {
    let (file, size) = (disk.new_node(false, usual_mode(false)), data.size);
    disk.apply(&Op::SetSize { file, size });
    for (&offset, block) in &data.blocks {
        let bytes = block.0.as_slice().into();
        disk.apply(&Op::Write {
            file,
            offset,
            bytes,
        });
    }
    disk.apply(&Op::Sync(file));
    file
}

fn data_of(contents: &Contents) -> Data {
    let mut data = Data::zeros(contents.size());
    for (offset, bytes) in contents.sectors() {
        data.put(offset, bytes);
    }
    data
}
