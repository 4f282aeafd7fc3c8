//! A real file system on a loop device, and what a power loss would leave of it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use pageproof_engine::disk::Disk;
use tempfile::TempDir;

pub struct FileSystem {
    pub name: &'static str,
    /// The models that must cover it.
    pub models: &'static [Disk],
    mkfs: &'static str,
    mebibytes: u64,
    options: &'static str,
}

const EXT4: FileSystem = FileSystem {
    name: "ext4",
    models: &[Disk::Posix, Disk::Ext4],
    // A small device would get the small profile's blocks of 1 KiB.
    mkfs: "mkfs.ext4 -q -T default -E lazy_itable_init=0",
    mebibytes: 32,
    options: "loop",
};

pub const FILE_SYSTEMS: [FileSystem; 5] = [
    EXT4,
    FileSystem {
        name: "ext4-writeback",
        models: &[Disk::Posix],
        options: "loop,data=writeback",
        ..EXT4
    },
    FileSystem {
        name: "ext4-journal",
        models: &[Disk::Posix],
        options: "loop,data=journal",
        ..EXT4
    },
    FileSystem {
        name: "xfs",
        models: &[Disk::Posix],
        mkfs: "mkfs.xfs -q",
        mebibytes: 300,
        options: "loop,nouuid",
    },
    FileSystem {
        name: "btrfs",
        models: &[Disk::Btrfs],
        mkfs: "mkfs.btrfs -q",
        mebibytes: 128,
        options: "loop",
    },
];

/// Dropped in this order, so that the file system is unmounted before its folder is removed.
pub struct Device<'a> {
    mount: Mount,
    folder: TempDir,
    file_system: &'a FileSystem,
    /// The kernel's counters for the loop device.
    statistics: PathBuf,
}

impl<'a> Device<'a> {
    pub fn new(file_system: &'a FileSystem) -> Result<Self> {
        let folder = TempDir::new()?;
        let backing = folder.path().join("live.img");
        fs::File::create(&backing)?.set_len(file_system.mebibytes << 20)?;
        run(file_system.mkfs, &[&backing])?;
        // Holes make the copies cheap.
        run("fallocate --dig-holes", &[&backing])?;
        let mount = Mount::new(&backing, file_system)?;
        let find_device = "losetup --noheadings --output=NAME --associated";
        let name = run(find_device, &[&backing])?;
        let block = Path::new("/sys/block").join(name.trim().trim_start_matches("/dev/"));
        ensure!(
            fs::read_to_string(block.join("queue/iostats"))?.trim() == "1",
            "{} does not count its requests",
            name.trim()
        );
        Ok(Self {
            mount,
            folder,
            file_system,
            statistics: block.join("stat"),
        })
    }

    pub fn root(&self) -> &Path {
        &self.mount.0
    }

    /// How many writes and discards the device has completed. Waits until none is under way.
    pub fn writes(&self) -> Result<u64> {
        loop {
            let text = fs::read_to_string(&self.statistics)?;
            let fields = text.split_whitespace().map(str::parse);
            let fields: Vec<u64> = fields.collect::<Result<_, _>>()?;
            let (writes, in_flight, discards) = (fields[4], fields[8], fields[11]);
            if in_flight == 0 {
                return Ok(writes + discards);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Mounts a copy of the device, which makes the file system recover. If a write overlapped the
    /// copying, the copy may show a state that the device was never in, so it is taken again.
    pub fn lose_power(&self) -> Result<(Mount, u64)> {
        let [live, copy] = ["live.img", "copy.img"].map(|name| self.folder.path().join(name));
        loop {
            let writes = self.writes()?;
            run("cp --remove-destination", &[&live, &copy])?;
            if self.writes()? == writes {
                return Ok((Mount::new(&copy, self.file_system)?, writes));
            }
        }
    }
}

/// Unmounted on drop, which also frees its loop device.
pub struct Mount(pub PathBuf);

impl Mount {
    fn new(backing: &Path, file_system: &FileSystem) -> Result<Self> {
        let point = backing.with_extension("");
        fs::create_dir_all(&point)?;
        let mkfs = file_system.mkfs.split(' ').next().unwrap_or_default();
        let (kind, options) = (mkfs.trim_start_matches("mkfs."), file_system.options);
        run(&format!("mount -t {kind} -o {options}"), &[backing, &point])?;
        Ok(Self(point))
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if let Err(error) = run("umount", &[&self.0]) {
            eprintln!("{error:#}");
        }
    }
}

fn run(command: &str, paths: &[&Path]) -> Result<String> {
    let mut words = command.split(' ');
    let program = words.next().unwrap_or_default();
    let output = Command::new(program).args(words).args(paths).output();
    let output = output.with_context(|| format!("cannot start {program}"))?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program} failed: {stderr}");
    Ok(String::from_utf8(output.stdout)?)
}
