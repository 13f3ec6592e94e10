//! The task that opens a link, serves it, and opens it again.

use std::time::Duration;

use busloom_plugin_api::Time;
use tokio::sync::{mpsc, oneshot};

use super::port::{Packet, Port};
use super::{CLOSE_WITHIN, LinkConfig, LinkEvent};
use crate::backoff::Backoff;
use crate::clock;
use crate::inbox::Post;

/// Also the least time from one opening to the next, so that nothing can make the link spin.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A link that stayed open this long was working.
const STEADY: Duration = Duration::from_secs(1);

pub(super) enum Order {
    Send { packet: Packet, deadline: Time },
    Reconnect,
}

pub(super) struct Keeper<M> {
    pub config: LinkConfig,
    pub orders: mpsc::Receiver<Order>,
    pub post: Post<LinkEvent, M>,
    pub owned: oneshot::Sender<()>,
}

enum Ending {
    Closed,
    Asked,
    Lost { reason: String, answered: bool },
}

impl<M> Keeper<M> {
    pub async fn keep<P: Port>(mut self) {
        while self.attempts::<P>().await.is_some() {}
    }

    /// Tries until the link has worked and ended. `None` once the owner has let go.
    async fn attempts<P: Port>(&mut self) -> Option<()> {
        let mut backoff = Backoff::new(FIRST_PAUSE, LONGEST_PAUSE);
        let mut told = String::new();
        loop {
            match ignoring_orders(&mut self.orders, Box::pin(P::open(&self.config))).await? {
                Err(reason) if reason == told => {}
                Err(reason) => {
                    self.tell(LinkEvent::Failed(format!("cannot open {}: {reason}", self.config.address)))
                        .await;
                    told = reason;
                }
                Ok(mut port) => {
                    let opened = clock::now();
                    told.clear();
                    self.tell(LinkEvent::Up).await;
                    let ending = self.serve(&mut port).await;
                    let steady = clock::now() - opened >= STEADY;
                    match ending {
                        Ending::Closed => {
                            let _ = tokio::time::timeout(CLOSE_WITHIN, port.finish()).await;
                            return None;
                        }
                        Ending::Lost { reason, answered }
                            if !(P::CLOSES_ROUTINELY && (steady || answered)) =>
                        {
                            self.fail(port, reason).await?;
                        }
                        _ => {
                            drop(port);
                            self.tell(LinkEvent::Down).await;
                            return self.pause_until(opened + FIRST_PAUSE).await;
                        }
                    }
                    if steady {
                        backoff.reset();
                    }
                }
            }
            self.pause_until(clock::now() + backoff.pause()).await?;
        }
    }

    async fn serve(&mut self, port: &mut impl Port) -> Ending {
        let (mut asked, mut answered) = (false, false);
        loop {
            let event = tokio::select! {
                order = self.orders.recv() => match order {
                    None => return Ending::Closed,
                    Some(Order::Reconnect) => return Ending::Asked,
                    Some(Order::Send { deadline, .. }) if clock::now() > deadline => {
                        let address = &self.config.address;
                        Ok(LinkEvent::Trouble(format!("{address}: dropped what could not be sent in time")))
                    }
                    Some(Order::Send { packet, deadline }) => {
                        asked = true;
                        let Err(reason) = port.send(packet, deadline).await else { continue };
                        Err(reason)
                    }
                },
                received = port.receive() => received.inspect(|_| answered = asked),
            };
            match event {
                Ok(event) => self.tell(event).await,
                Err(reason) => return Ending::Lost { reason, answered },
            }
        }
    }

    async fn fail(&mut self, port: impl Port, reason: String) -> Option<()> {
        let abandoned = Box::pin(port.abandon());
        self.tell(LinkEvent::Down).await;
        self.tell(LinkEvent::Failed(format!("lost {}: {reason}", self.config.address))).await;
        ignoring_orders(&mut self.orders, abandoned).await
    }

    async fn pause_until(&mut self, end: Time) -> Option<()> {
        ignoring_orders(&mut self.orders, clock::sleep_until(end)).await
    }

    /// An owner that waits in `close` does not empty its inbox, and must not be waited for.
    async fn tell(&mut self, event: LinkEvent) {
        tokio::select! {
            biased;
            () = self.owned.closed() => {}
            () = self.post.send(event) => {}
        }
    }
}

/// Does `work` while the link is closed, and drops what is sent meanwhile. `None` if the owner lets go.
async fn ignoring_orders<T>(orders: &mut mpsc::Receiver<Order>, work: impl Future<Output = T>) -> Option<T> {
    let done = tokio::select! {
        biased;
        () = async { while orders.recv().await.is_some() {} } => return None,
        done = work => done,
    };
    while orders.try_recv().is_ok() {}
    Some(done)
}
