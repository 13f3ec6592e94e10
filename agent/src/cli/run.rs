//! `busloom run`: the agent, with its signals and what it tells systemd.

use std::path::PathBuf;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::{ConfigFile, Failure, block_on};
use crate::config::{self, Config};
use crate::site;

pub fn run(ConfigFile { config: path }: ConfigFile) -> Result<(), Failure> {
    // Each link needs a descriptor, and the usual soft limit is 1024.
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    block_on(async {
        let listen = |kind| signal(kind).map_err(|error| format!("cannot listen for signals: {error}"));
        let mut terminate = listen(SignalKind::terminate())?;
        let mut interrupt = listen(SignalKind::interrupt())?;
        let mut hang_up = listen(SignalKind::hangup())?;
        let config = config::load(&path).map_err(Failure::usage)?;
        let mut libraries = libraries_of(&config);
        let agent = site::start(config)?;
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
            let loaded = loaded.unwrap_or_else(|error| Err(error.to_string()));
            match loaded.and_then(|config| without_fallback(config, &libraries)) {
                Ok(config) => {
                    libraries = libraries_of(&config);
                    agent.reload(config).await;
                }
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

fn libraries_of(config: &Config) -> Vec<PathBuf> {
    config.plugins.values().filter_map(|plugin| plugin.source.file.clone()).collect()
}

/// A failed upgrade of a running library must not hand its devices to some older copy further back.
fn without_fallback(config: Config, running: &[PathBuf]) -> Result<Config, String> {
    match config.plugins.values().flat_map(|plugin| &plugin.skipped).find(|file| running.contains(file)) {
        Some(file) => Err(format!("the new {} does not load. Replace or remove it.", file.display())),
        None => Ok(config),
    }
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
