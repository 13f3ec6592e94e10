//! How the tasks that own a resource reach the task that uses it.

use tokio::sync::mpsc;

/// Posts events of type `E` into somebody's bounded inbox of `M`. A full inbox makes the poster wait.
pub struct Post<E, M> {
    inbox: mpsc::Sender<M>,
    id: u32,
    wrap: fn(u32, E) -> M,
}

impl<E, M> Post<E, M> {
    /// `wrap` labels each event with `id`, so that many tasks can share one inbox.
    pub fn new(inbox: &mpsc::Sender<M>, id: u32, wrap: fn(u32, E) -> M) -> Self {
        Post { inbox: inbox.clone(), id, wrap }
    }

    /// Drops the event if the inbox is gone.
    pub async fn send(&self, event: E) {
        let _ = self.inbox.send((self.wrap)(self.id, event)).await;
    }
}

/// An inbox for the events of one task.
pub fn single<E>() -> (Post<E, E>, mpsc::Receiver<E>) {
    let (sender, receiver) = mpsc::channel(64);
    (Post::new(&sender, 0, |_, event| event), receiver)
}
