//! What the long-running commands share: logs, signals, a listening socket and their own file.

use std::{io, net::SocketAddr, path::PathBuf, time::Duration};

use anyhow::Context;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};
use tracing_subscriber::fmt::MakeWriter;

/// The content type of metrics.
pub const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Reads a flag that is a number of seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "give a number of seconds, such as 10 or 0.5";
    let seconds = text.parse().map_err(|_| EXPECTED)?;
    Duration::try_from_secs_f64(seconds).map_err(|_| EXPECTED)
}

/// Flags for the log, which goes to standard error.
#[derive(Clone, Debug, clap::Args)]
pub struct LogArgs {
    /// The least severe level that is logged: error, warn, info or debug
    #[arg(long, default_value = "info", value_name = "LEVEL")]
    log_level: tracing::Level,
    /// The form of a line in the log
    #[arg(long, value_enum, default_value_t, value_name = "FORMAT")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    Json,
}

impl LogArgs {
    /// Starts logging as the flags ask. A process may call this only once.
    pub fn init(&self) {
        self.init_with_writer(io::stderr);
    }

    /// Starts logging as [`Self::init`] does, but to this writer.
    pub fn init_with_writer(&self, writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static) {
        let log = tracing_subscriber::fmt()
            .with_max_level(self.log_level)
            .with_target(false)
            .with_writer(writer);
        match self.log_format {
            LogFormat::Text => log.init(),
            LogFormat::Json => log.json().flatten_event(true).with_span_list(false).init(),
        }
    }
}

/// Returns a future that completes at SIGTERM or SIGINT.
///
/// The handlers are installed by this call, so a signal that arrives before the future is first
/// polled is not lost.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Listens on `host:port`. A bare `:port` means every address of the machine.
pub async fn listen(address: &str) -> anyhow::Result<TcpListener> {
    let bound = if address.starts_with(':') {
        // The first address that can be bound is used. The IPv6 one normally accepts IPv4 too, and
        // the IPv4 one is for machines that have no IPv6.
        let any_ipv6: SocketAddr = format!("[::]{address}").parse()?;
        let any_ipv4: SocketAddr = format!("0.0.0.0{address}").parse()?;
        TcpListener::bind([any_ipv6, any_ipv4].as_slice()).await
    } else {
        TcpListener::bind(address).await
    };
    let listener = bound.with_context(|| format!("cannot listen on {address:?}"))?;
    tracing::info!(address = %listener.local_addr()?, "listening");
    Ok(listener)
}

/// Returns a path to the running program. On Linux it still leads there after the program's file
/// has been replaced or deleted.
pub fn own_executable() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") {
        return Ok("/proc/self/exe".into());
    }
    std::env::current_exe()
}
