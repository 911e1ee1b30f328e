//! Reaps the processes whose parents have gone, as PID 1 must.
//!
//! A zombie still counts as a member of its group. So the wrapper adopts its children's orphans
//! even when it is not PID 1, and a release never depends on another process to reap them.
//!
//! Waiting for any child at all would steal exit statuses: those of the groups' leaders, and that
//! of a kubeconfig's credential plugin. But Linux gives orphans to a process's main thread, and
//! lets a thread wait for its own children alone. So the main thread reaps, and starts no process
//! itself.

use std::{convert::Infallible, io};

/// Makes this process the parent of its descendants' orphans, and returns a future that reaps them
/// for ever. That future must be polled on the main thread.
#[cfg(target_os = "linux")]
pub fn adopt() -> io::Result<impl Future<Output = Infallible>> {
    use rustix::process::{WaitOptions, getpid, set_child_subreaper, wait};
    use tokio::signal::unix::{SignalKind, signal};

    /// `__WNOTHREAD` in wait(2), for which rustix has no name.
    const ONLY_OF_THIS_THREAD: WaitOptions = WaitOptions::from_bits_retain(0x2000_0000);

    let mut child_ended = signal(SignalKind::child())?;
    set_child_subreaper(Some(getpid()))?;
    Ok(async move {
        loop {
            while let Ok(Some(_)) = wait(WaitOptions::NOHANG | ONLY_OF_THIS_THREAD) {}
            child_ended.recv().await;
        }
    })
}

/// Other systems give orphans to their own init process, which reaps them.
#[cfg(not(target_os = "linux"))]
pub fn adopt() -> io::Result<impl Future<Output = Infallible>> {
    Ok(std::future::pending())
}
