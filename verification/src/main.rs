//! The `pageproof` command.

fn main() -> std::process::ExitCode {
    pageproof_verify::cli::main()
}
