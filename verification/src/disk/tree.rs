//! Files and directories at one moment, as the cache or the medium has them.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::{Contents, Fingerprint, fingerprint};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inode(u32);

impl Inode {
    pub const ROOT: Self = Self(0);
}

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub directory: Inode,
    pub name: Arc<OsStr>,
}

pub type Names = BTreeMap<Arc<OsStr>, Inode>;

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Node {
    File(Contents),
    Directory(Arc<Names>),
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Tree {
    nodes: Arc<BTreeMap<Inode, Node>>,
}

impl Tree {
    pub(super) fn new() -> Self {
        let root = (Inode::ROOT, Node::Directory(Arc::default()));
        let nodes = Arc::new(BTreeMap::from([root]));
        Self { nodes }
    }

    pub fn file(&self, inode: Inode) -> Option<&Contents> {
        match self.nodes.get(&inode)? {
            Node::File(contents) => Some(contents),
            Node::Directory(_) => None,
        }
    }

    pub fn directory(&self, inode: Inode) -> Option<&Names> {
        match self.nodes.get(&inode)? {
            Node::Directory(names) => Some(names),
            Node::File(_) => None,
        }
    }

    pub fn lookup(&self, entry: &Entry) -> Option<Inode> {
        self.directory(entry.directory)?.get(&entry.name).copied()
    }

    /// Follows a path from the root. It may not hold `..`.
    pub fn resolve(&self, path: &Path) -> Option<Inode> {
        path.components()
            .try_fold(Inode::ROOT, |at, component| match component {
                Component::Normal(name) => self.directory(at)?.get(name).copied(),
                Component::RootDir | Component::CurDir => Some(at),
                Component::ParentDir | Component::Prefix(_) => None,
            })
    }

    /// The entry that `path` names or would name, if its directory exists.
    pub fn entry(&self, path: &Path) -> Option<Entry> {
        let directory = self.resolve(path.parent()?)?;
        self.directory(directory)?;
        let name = path.file_name()?.into();
        Some(Entry { directory, name })
    }

    /// Every node that has a path from the root, each directory before what it holds.
    pub fn walk(&self) -> Vec<(PathBuf, &Node)> {
        let mut found = Vec::new();
        let mut paths = BTreeMap::from([(Inode::ROOT, PathBuf::new())]);
        self.visit(|directory, name, inode| {
            let path = paths[&directory].join(name);
            paths.entry(inode).or_insert_with(|| path.clone());
            found.push((path, &self.nodes[&inode]));
        });
        found
    }

    /// Equal for trees with the same paths, bytes and hard links, whatever their inode numbers.
    pub fn fingerprint(&self) -> Fingerprint {
        let mut ranks = BTreeMap::from([(Inode::ROOT, 0)]);
        let mut shape = Vec::new();
        self.visit(|directory, name, inode| {
            let next = ranks.len();
            let rank = *ranks.entry(inode).or_insert(next);
            shape.push((ranks[&directory], name, rank, self.file(inode)));
        });
        fingerprint(&shape)
    }

    pub(super) fn unused_inode(&self) -> Inode {
        Inode(self.nodes.last_key_value().map_or(0, |(last, _)| last.0) + 1)
    }

    pub(super) fn insert(&mut self, inode: Inode, node: Node) {
        Arc::make_mut(&mut self.nodes).insert(inode, node);
    }

    pub(super) fn file_mut(&mut self, inode: Inode) -> &mut Contents {
        match Arc::make_mut(&mut self.nodes).get_mut(&inode) {
            Some(Node::File(contents)) => contents,
            _ => panic!("{inode:?} is not a file"),
        }
    }

    pub(super) fn directory_mut(&mut self, inode: Inode) -> &mut Names {
        match Arc::make_mut(&mut self.nodes).get_mut(&inode) {
            Some(Node::Directory(names)) => Arc::make_mut(names),
            _ => panic!("{inode:?} is not a directory"),
        }
    }

    /// What mounting after a crash does: frees nameless nodes, and bytes past a file's size.
    pub(super) fn tidy(&mut self) {
        let mut named = BTreeSet::from([Inode::ROOT]);
        self.visit(|_, _, inode| _ = named.insert(inode));
        Arc::make_mut(&mut self.nodes).retain(|inode, node| {
            if let Node::File(contents) = node {
                contents.set_size(contents.size());
            }
            named.contains(inode)
        });
    }

    /// Lost renames can leave a directory with two names, so each is entered once.
    fn visit<'a>(&'a self, mut see: impl FnMut(Inode, &'a OsStr, Inode)) {
        let mut directories = vec![Inode::ROOT];
        let mut next = 0;
        while let Some(&directory) = directories.get(next) {
            for (name, &inode) in self.directory(directory).into_iter().flatten() {
                see(directory, name, inode);
                if self.directory(inode).is_some() && !directories.contains(&inode) {
                    directories.push(inode);
                }
            }
            next += 1;
        }
    }
}
