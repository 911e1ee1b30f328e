//! What the wrapper refuses before it joins, so that it takes no shards that it cannot run.

use std::{
    env,
    ffi::OsStr,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    path::Path,
};

use anyhow::{bail, ensure};

use super::{
    args::Args,
    placeholders::{Placeholders, port_of_shard},
};

/// Where the C library looks for a program if `PATH` is not set.
const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// Checks that one pod could run every shard of the ring, as it must if the other pods fail.
pub fn check_shard_count(args: &Args, count: u32) -> anyhow::Result<()> {
    ensure!(
        count <= args.max_processes,
        "ring {:?} has {count} shards, and one pod may have to run them all, but --max-processes \
         is {}: raise --max-processes, or make the ring again with fewer shards",
        args.ring,
        args.max_processes
    );
    if let Some(base_port) = args.base_port {
        port_of_shard(base_port, count - 1)?;
    }
    Ok(())
}

/// Checks that the command's program exists, unless its name depends on the shard.
pub fn check_program(args: &Args) -> anyhow::Result<()> {
    let program = args.command[0].as_os_str();
    let placeholders = Placeholders::new(0, 1, 0, args.base_port)?;
    if placeholders.replace_in(program) != program {
        return Ok(());
    }

    if program.as_bytes().contains(&b'/') {
        let path = Path::new(program);
        if let Err(error) = path.metadata() {
            bail!("cannot run {program:?}: {error}");
        }
        ensure!(
            is_executable(path),
            "cannot run {program:?}: it is not an executable file"
        );
        return Ok(());
    }
    ensure!(
        is_in_path(program),
        "cannot run {program:?}: there is no such program in $PATH"
    );
    Ok(())
}

fn is_in_path(program: &OsStr) -> bool {
    let folders = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    env::split_paths(&folders).any(|folder| is_executable(&folder.join(program)))
}

fn is_executable(path: &Path) -> bool {
    match path.metadata() {
        Ok(metadata) => metadata.is_file() && metadata.permissions().mode() & 0o111 != 0,
        Err(_) => false,
    }
}
