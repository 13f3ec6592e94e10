//! The status page, metrics and support bundle. Nothing here can change anything: it only asks the site for
//! a `Snapshot`.

mod bundle;
mod gate;
mod metrics;
mod routes;
pub mod snapshot;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};

use crate::config::HttpConfig;
use crate::inbox::Post;
use routes::Routes;
use snapshot::{Scope, Snapshot};

/// One more ends the oldest, so that idle clients cannot lock anybody out.
const MAX_CONNECTIONS: usize = 32;
/// The request line with the headers. No request has a body.
const MAX_REQUEST: usize = 16 * 1024;
/// For a whole request to arrive, counted from the answer before it.
const REQUEST_WITHIN: Duration = Duration::from_secs(10);
/// A connection takes requests for this long, and then has `LAST_ANSWER_WITHIN` to end.
const CONNECTION_LIFE: Duration = Duration::from_secs(60);
const LAST_ANSWER_WITHIN: Duration = Duration::from_secs(30);
const BIND_AGAIN_AFTER: Duration = Duration::from_secs(5);

/// A request for a snapshot.
pub struct Inquiry {
    pub scope: Scope,
    pub answer: oneshot::Sender<Snapshot>,
}

/// Serves until dropped.
pub struct Server {
    pub config: HttpConfig,
    /// Where it listens, if it could at the first try.
    pub address: Option<SocketAddr>,
    task: JoinHandle<()>,
}

impl Server {
    /// An address that cannot be had is logged and tried again, since at boot it may not exist yet.
    pub fn start<M: Send + 'static>(config: HttpConfig, site: Post<Inquiry, M>) -> Server {
        let listen = config.listen;
        let mut bound = bind(listen).inspect_err(|error| tracing::error!("{}", complaint(listen, error)));
        let address = bound.as_ref().ok().and_then(|listener| listener.local_addr().ok());
        let routes = Arc::new(Routes::new(&config, site));
        let task = tokio::spawn(async move {
            loop {
                if let Ok(listener) = bound {
                    return accept(listener, routes).await;
                }
                sleep(BIND_AGAIN_AFTER).await;
                bound = bind(listen);
            }
        });
        Server { config, address, task }
    }

    /// Ends every connection. The port is free when this returns.
    pub async fn close(&mut self) {
        self.task.abort();
        let _ = (&mut self.task).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    tracing::info!("status page at http://{}", listener.local_addr()?);
    TcpListener::from_std(listener)
}

fn complaint(address: SocketAddr, error: &io::Error) -> String {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => "another program has that port. Stop it, or change http.listen",
        ErrorKind::AddrNotAvailable => "this machine has no such address. Give 0.0.0.0 in http.listen",
        ErrorKind::PermissionDenied => "permission denied. Give a port above 1023 in http.listen",
        _ => &error.to_string(),
    };
    format!("status page: cannot listen on {address}: {cause}. Readings go on, and it is tried again.")
}

async fn accept<M: Send + 'static>(listener: TcpListener, routes: Arc<Routes<M>>) {
    let mut connections = JoinSet::new();
    let mut by_age = VecDeque::<AbortHandle>::new();
    loop {
        tokio::select! {
            biased;
            Some(_) = connections.join_next() => by_age.retain(|connection| !connection.is_finished()),
            // The one that was ended must be gone before another comes.
            accepted = listener.accept(), if connections.len() <= MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => by_age.push_back(connections.spawn(converse(stream, routes.clone()))),
                // Such as a lack of descriptors, which trying at once does not cure.
                Err(_) => sleep(Duration::from_millis(100)).await,
            },
        }
        if by_age.len() > MAX_CONNECTIONS {
            by_age.pop_front().iter().for_each(AbortHandle::abort);
        }
    }
}

async fn converse<M: Send + 'static>(stream: TcpStream, routes: Arc<Routes<M>>) {
    let _ = stream.set_nodelay(true);
    let routes = &routes;
    let service = service_fn(|request: hyper::Request<_>| async move {
        Ok::<_, Infallible>(routes.answer(&request.into_parts().0).await)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_WITHIN)
            .max_buf_size(MAX_REQUEST)
            // Scripts that pipe a request into a socket close their side before the answer comes.
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service)
    );
    if timeout(CONNECTION_LIFE, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LAST_ANSWER_WITHIN, connection).await;
    }
}
