//! The `shardring` program. All of its code is in the library, which `kubectl-shardring` shares.

/// With this allocator, the proxy takes about a tenth less processor time than with the C library's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    shardring::cli::main()
}
