//! Modes and times, in the scratch copy and in the images.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::run::{PAGEPROOF, Sandbox, python, shell};

const NOBODY: u32 = 65534;

#[test]
fn a_replaced_executable_keeps_its_mode_only_if_that_is_synced_before_the_rename() {
    let replace = |script| Sandbox::prepared("chmod 755 f").crash(&[], "test -x f", &shell(script));
    replace("for n in 1 2; do echo $n >t; chmod 755 t; sync t; mv t f; sync .; done")
        .assert_held("exhausted");
    replace("echo new >t; sync t; mv t f; sync .; chmod 755 f")
        .assert_broke("verify", "killing the program there is enough");
    replace("echo new >t; sync t; chmod 755 t; mv t f; sync .")
        .assert_broke("verify", "the chmod of t to 755 was not durable");
    replace("echo new >t; chmod 755 t; sync --data t; mv t f; sync .")
        .assert_broke("verify", "fdatasync does not");
}

#[test]
fn what_is_made_private_is_never_public() {
    let verify = r#"test -z "$(find . -mindepth 1 -perm /077)""#;
    let make = |script| Sandbox::new().crash(&[], verify, &shell(script));
    make("mkdir -m 700 d; umask 077; : >d/t").assert_held("exhausted");
    make("mkdir d; chmod 700 d").assert_broke("verify", "after the creation of d");
}

/// The recorder compares its modes with the real directory's, so a pass checks each of these calls.
#[test]
fn every_way_to_set_a_mode_is_followed() {
    let script = "
from os import *
umask(0o027)
here = open('.', 0)
def new(name): return open(name, O_CREAT | O_WRONLY, 0o666)
new('a'); symlink('a', 'link'); chmod('link', 0o601)
fchmod(new('b'), 0o602)
new('c'); chmod('c', 0o603, dir_fd=here)
chmod(f'/proc/self/fd/{new(\"d\")}', 0o604)
fchmod(new('e'), 0o6755); chown('e', getuid(), -1)
mknod('g', 0o707)
mkdir('shared', 0o1777); chmod('shared', 0o2770); mkdir('shared/below')
chmod('.', 0o711)
system('sed -i s/o/n/ f; cp -a shared copy')";
    let outcome =
        Sandbox::prepared("chmod 615 f").crash(&["--images", "3"], "true", &python(script));
    outcome.assert_held("sampled");
}

#[test]
fn the_copy_keeps_modes_and_times_and_so_does_an_image_for_what_is_unchanged() {
    const LIST: &str = "stat -c '%n %a %y' .. . f link ignored ignored/g";
    let sandbox = Sandbox::prepared(
        "mkdir -p d/ignored; mv f d; cd d; : >ignored/g; ln -s f link; : >../log
        chmod 2750 ..; chmod 1777 .; chmod 2755 f; chmod 701 ignored; chmod 400 ignored/g
        touch -h -d '2001-02-03 04:05:06.789' .. . f link ignored ignored/g ../log",
    );
    fs::write(sandbox.path("listed"), sandbox.sh(&format!("cd d; {LIST}"))).unwrap();
    let program = format!(r#"echo new >>log; cd d; {LIST} | cmp - "$TMPDIR/../listed""#);
    let verify = r#"test "$(stat -c %Y . d d/f d/link | uniq | wc -l)" = 1 &&
        if test -s log; then test log -nt d/f; else test ! log -nt d/f; fi"#;
    sandbox
        .crash(&["--ignore", "ignored"], verify, &shell(&program))
        .assert_held("exhausted");
}

#[test]
fn cp_u_still_copies() {
    let sandbox = Sandbox::prepared("echo new >a; touch -d '2 days ago' f; touch -d '1 day ago' a");
    let outcome = sandbox.crash(&[], "test -s f", &["cp", "-u", "a", "f"]);
    outcome.assert_broke("verify", "after the truncation of f");
}

#[test]
fn read_only_directories_are_copied_and_removed_without_root() {
    let sandbox =
        Sandbox::prepared("mkdir -p a/b; : >a/b/g; : >a/skipped; chmod 555 a/b a; chmod 666 f");
    let mut command = sandbox.command();
    if rustix::process::geteuid().is_root() {
        // The build directory need not be open to others, but a descriptor of the binary is.
        fs::set_permissions(sandbox.path("tmp"), Permissions::from_mode(0o777)).unwrap();
        command = Command::new("/proc/self/fd/0");
        command.stdin(fs::File::open(PAGEPROOF).unwrap());
        command.uid(NOBODY).gid(NOBODY).env("PATH", "/usr/bin:/bin");
        (command.current_dir(sandbox.path(""))).env("TMPDIR", sandbox.path("tmp"));
    }
    command.args(["crash", "--json", "--dir", "dir", "--ignore", "skipped"]);
    command.args(["--verify", "test -e a/b/g && test ! -w a", "--"]);
    let outcome = sandbox.run(command.args(shell("test -e a/skipped && test ! -w a/b && : >f")));
    sandbox.sh("chmod -R u+w .");
    outcome.assert_held("exhausted");
}
