//! The `pageproof` command.

/// The engines make and drop small objects all the time, often on different threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    pageproof_verify::cli::main()
}
