//! `busloom run`: the agent, with its signals and what it tells systemd.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{ConfigFile, Failure, block_on};
use crate::{config, site};

pub fn run(ConfigFile { config: path }: ConfigFile) -> Result<(), Failure> {
    block_on(async {
        let listen = |kind| signal(kind).map_err(|error| format!("cannot listen for signals: {error}"));
        let mut terminate = listen(SignalKind::terminate())?;
        let mut interrupt = listen(SignalKind::interrupt())?;
        let mut hang_up = listen(SignalKind::hangup())?;
        let agent = site::start(config::load(&path).map_err(Failure::usage)?)?;
        notify(&[NotifyState::Ready]);
        if let Some(limit) = sd_notify::watchdog_enabled() {
            tokio::spawn(feed_watchdog(limit));
        }
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = agent.failed() => break,
                _ = hang_up.recv() => {}
            }
            if let Ok(now) = NotifyState::monotonic_usec_now() {
                notify(&[NotifyState::Reloading, now]);
            }
            let path = path.clone();
            let loaded = tokio::task::spawn_blocking(move || config::load(&path)).await;
            match loaded.unwrap_or_else(|error| Err(error.to_string())) {
                Ok(config) => agent.reload(config).await,
                Err(faults) => {
                    faults.lines().for_each(|fault| tracing::error!("{fault}"));
                    tracing::error!("not reloaded: the running configuration and plugins stay in place");
                }
            }
            notify(&[NotifyState::Ready]);
        }
        notify(&[NotifyState::Stopping]);
        agent.stop().await?;
        tracing::info!("stopped");
        Ok(())
    })
}

/// Does nothing unless systemd started the agent.
fn notify(states: &[NotifyState]) {
    let _ = sd_notify::notify(states);
}

/// It shares the agent's one thread, so it stops when that is stuck.
async fn feed_watchdog(limit: Duration) {
    loop {
        notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 3).await;
    }
}
