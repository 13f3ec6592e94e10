//! A network between an agent and its broker that can fail while the observer stays connected.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Default)]
struct Paths {
    down: bool,
    dropped: bool,
    /// The agent's end of each connection, and whether that has gone mute.
    open: Vec<(TcpStream, Arc<AtomicBool>)>,
}

pub struct Network {
    port: u16,
    paths: Arc<Mutex<Paths>>,
}

impl Network {
    /// Relays to this loopback port.
    pub fn to(port: u16) -> Network {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port");
        let network =
            Network { port: listener.local_addr().expect("it is bound").port(), paths: Arc::default() };
        let paths = network.paths.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let mut paths = paths.lock().unwrap_or_else(PoisonError::into_inner);
                if paths.dropped {
                    return;
                }
                if !paths.down
                    && let Ok(far) = TcpStream::connect(("127.0.0.1", port))
                {
                    let mute = Arc::default();
                    carry(&near, &far, &mute);
                    carry(&far, &near, &mute);
                    paths.open.push((near, mute));
                }
            }
        });
        network
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    /// Closes every connection, and each new one until `mend`.
    pub fn cut(&self) {
        let mut paths = self.paths();
        paths.down = true;
        paths.open.drain(..).for_each(|(near, _)| drop(near.shutdown(Shutdown::Both)));
    }

    pub fn mend(&self) {
        self.paths().down = false;
    }

    /// Lets nothing more pass on the present connections, and tells neither end: they are half-open.
    pub fn swallow(&self) {
        self.paths().open.iter().for_each(|(_, mute)| mute.store(true, Relaxed));
    }

    fn paths(&self) -> MutexGuard<'_, Paths> {
        self.paths.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.cut();
        self.paths().dropped = true;
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn carry(from: &TcpStream, to: &TcpStream, mute: &Arc<AtomicBool>) {
    let [mut from, mut to] = [from, to].map(|socket| socket.try_clone().expect("a descriptor"));
    let _ = to.set_nodelay(true);
    let mute = mute.clone();
    std::thread::spawn(move || {
        let mut bytes = [0; 8192];
        while let Ok(count @ 1..) = from.read(&mut bytes) {
            if !mute.load(Relaxed) && to.write_all(&bytes[..count]).is_err() {
                break;
            }
        }
        if !mute.load(Relaxed) {
            let _ = to.shutdown(Shutdown::Both);
        }
    });
}
