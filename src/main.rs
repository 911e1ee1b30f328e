//! The `shardring` program.

fn main() -> std::process::ExitCode {
    shardring::cli::main()
}
