//! The calls that decide a node's mode.

use std::path::Path;

use anyhow::{Context, Result, bail};
use pageproof_engine::disk::Inode;

use super::Interpreter;
use crate::crash::recorder::snapshot::MODE_BITS;
use crate::crash::recorder::syntax::Value;

const SETUID: u32 = 0o4000;
const SETGID: u32 = 0o2000;
const PERMISSIONS: u32 = 0o777;
const GROUP_EXECUTES: u32 = 0o010;

impl Interpreter<'_> {
    pub(super) fn set_umask(&self, umask: Value) -> Result<()> {
        self.thread.umask.replace(umask.mode()? & PERMISSIONS);
        Ok(())
    }

    pub(super) fn new_file(&mut self, mode: Value) -> Result<Inode> {
        Ok(self.mirror.new_node(false, self.masked(mode)?))
    }

    /// `mkdir` ignores the setuid and setgid bits, and takes the latter from the parent.
    pub(super) fn new_directory(&mut self, relative: &Path, mode: Value) -> Result<Inode> {
        let parent = (self.mirror).existing(relative.parent().unwrap_or(relative))?;
        let mode = self.masked(mode)? & !(SETUID | SETGID) | self.mirror.mode(parent) & SETGID;
        Ok(self.mirror.new_node(true, mode))
    }

    pub(super) fn change_mode(&mut self, mode: Value) -> Result<()> {
        let Some(node) = self.target()? else {
            return Ok(());
        };
        self.mirror.set_mode(node, mode.mode()? & MODE_BITS)
    }

    /// Owners are not recorded, but `chown` also clears a file's setuid and setgid bits.
    pub(super) fn change_owner(&mut self) -> Result<()> {
        let node = self.target()?;
        let Some(file) = node.filter(|&node| self.mirror.contents(node).is_ok()) else {
            return Ok(());
        };
        let mode = self.mirror.mode(file);
        let cleared = if mode & GROUP_EXECUTES == 0 {
            SETUID
        } else {
            SETUID | SETGID
        };
        self.mirror.set_mode(file, mode & !cleared)
    }

    /// `sed -i` and `cp -p` set a mode by setting the ACL that is equal to it.
    pub(super) fn set_attribute(&mut self, name: Value, value: Value) -> Result<()> {
        let Some(node) = self.target()? else {
            return Ok(());
        };
        let (name, value) = (name.bytes()?, value.bytes()?);
        // A version comes before an ACL's entries.
        let entries = value.get(4..).unwrap_or_default();
        match &name[..] {
            b"system.posix_acl_access" | b"system.posix_acl_default" if entries.is_empty() => {
                Ok(())
            }
            b"system.posix_acl_access" => {
                let permissions =
                    permissions(entries).context("an image holds no ACL beyond a mode")?;
                (self.mirror).set_mode(node, self.mirror.mode(node) & !PERMISSIONS | permissions)
            }
            b"security.selinux" => Ok(()),
            _ => bail!(
                "{} got the extended attribute {}, and an image holds none",
                self.mirror.name(node),
                name.escape_ascii()
            ),
        }
    }

    fn masked(&self, mode: Value) -> Result<u32> {
        Ok(mode.mode()? & MODE_BITS & !*self.thread.umask.borrow())
    }
}

/// The permission bits of an ACL that has only the entries for the owner, the group and others.
/// Each entry is a tag of two bytes, permissions of two, and an id of four.
fn permissions(entries: &[u8]) -> Option<u32> {
    let (&[owner, group, others], []) = entries.as_chunks::<8>() else {
        return None;
    };
    let bits = |entry: [u8; 8], tag| (entry[..2] == [tag, 0]).then_some(u32::from(entry[2] & 7));
    Some(bits(owner, 0x01)? << 6 | bits(group, 0x04)? << 3 | bits(others, 0x20)?)
}
