//! `shardring install`: copies this program, for an init container whose image has no `cp`.

use std::{
    fs::{File, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use tempfile::NamedTempFile;

use crate::process::own_executable;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The file to write, or a folder in which to write "shardring"
    destination: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut path = args.destination;
    if path.is_dir() {
        path.push("shardring");
    }
    copy_self_to(&path).with_context(|| format!("cannot install to {path:?}"))
}

/// Writes the copy under another name and renames it. So nobody runs half a program, and a copy
/// that is running can be replaced.
fn copy_self_to(path: &Path) -> anyhow::Result<()> {
    // Renaming would replace even a device.
    ensure!(
        !path.exists() || path.is_file(),
        "something other than a file is there"
    );
    let folder = path.parent().context("that is not a file's name")?;
    let mut program = File::open(own_executable()?).context("cannot read this program")?;

    let mut copy = NamedTempFile::new_in(folder)?;
    io::copy(&mut program, copy.as_file_mut())?;
    // The container that runs the copy may have any user.
    copy.as_file()
        .set_permissions(Permissions::from_mode(0o755))?;
    copy.persist(path).map_err(io::Error::from)?;
    Ok(())
}
