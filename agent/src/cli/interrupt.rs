//! Ctrl-C and SIGTERM, for commands that run until they are stopped.

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Failure;

pub struct Interrupt([Signal; 2]);

impl Interrupt {
    /// From now on the signals no longer end the process.
    pub fn listen() -> Result<Interrupt, Failure> {
        let listen = |kind| signal(kind).map_err(|error| format!("cannot handle signals: {error}"));
        Ok(Interrupt([listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?]))
    }

    pub async fn wait(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
