//! What a user of the library, the model or the testbed has to build.

use std::collections::BTreeSet;
use std::process::Command;

/// The package and all that it needs outside its tests.
fn needed_by(package: &str) -> Vec<String> {
    let mut tree = Command::new(env!("CARGO"));
    tree.args([
        "tree",
        "--offline",
        "--edges=no-dev",
        "--prefix=none",
        "--package",
        package,
    ]);
    let output = tree
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    let names = text.lines().filter_map(|line| line.split(' ').next());
    names.map(str::to_owned).collect()
}

#[test]
fn the_library_needs_no_checker_and_no_command_line_crate() {
    let needed = needed_by("pageproof");
    assert!(needed.iter().any(|name| name == "parking_lot"));
    let unwanted = [
        "pageproof-",
        "loom",
        "shuttle",
        "proptest",
        "quickcheck",
        "clap",
        "indicatif",
    ];
    for name in needed {
        assert!(
            !unwanted.iter().any(|start| name.starts_with(start)),
            "{name}"
        );
    }
}

#[test]
fn the_model_needs_nothing() {
    assert_eq!(needed_by("pageproof-model"), ["pageproof-model"]);
}

#[test]
fn the_test_crate_needs_few_crates_and_no_c_library() {
    let needed = BTreeSet::from_iter(needed_by("pageproof-test"));
    assert!(needed.len() <= 90, "{needed:?}");
    assert!(
        !needed.iter().any(|name| name.ends_with("-sys")),
        "{needed:?}"
    );
}
