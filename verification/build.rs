//! Rebuilds the binary when its built-in scenarios change.

fn main() {
    // They are embedded by a macro, which cannot tell Cargo that a file was added.
    println!("cargo::rerun-if-changed=scenarios");
}
