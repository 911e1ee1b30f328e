//! The signals that stop the wrapper, and those that it passes on.

use std::io;

use rustix::process::Signal;
use tokio::signal::unix::{self, SignalKind, signal};

use crate::process;

/// Returns a future that completes at SIGTERM, SIGINT or SIGQUIT. Some images, such as nginx's, ask
/// to be stopped with the last.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let terminate_or_interrupt = process::stop_signal()?;
    let mut quit = signal(SignalKind::quit())?;
    Ok(async move {
        tokio::select! {
            () = terminate_or_interrupt => {}
            _ = quit.recv() => {}
        }
    })
}

/// Receives the signals with which programs are told to reload or to reopen their logs.
///
/// Once one of these has been made, those signals no longer end the wrapper.
pub struct SignalsToPassOn {
    hangup: unix::Signal,
    user_1: unix::Signal,
    user_2: unix::Signal,
}

impl SignalsToPassOn {
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            hangup: signal(SignalKind::hangup())?,
            user_1: signal(SignalKind::user_defined1())?,
            user_2: signal(SignalKind::user_defined2())?,
        })
    }

    pub async fn next(&mut self) -> Signal {
        tokio::select! {
            _ = self.hangup.recv() => Signal::HUP,
            _ = self.user_1.recv() => Signal::USR1,
            _ = self.user_2.recv() => Signal::USR2,
        }
    }
}
