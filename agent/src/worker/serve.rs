//! A worker process from start to end: one thread that blocks on one socket.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;

use busloom_plugin_api::Time;
use busloom_plugin_api::host::{Instance, Loaded};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{getsockopt, sockopt};

use super::instances::Instances;
use super::wire::{self, Incoming, Notice, Order, Purpose};
use super::{library, sandbox};
use crate::clock;

/// A batch that has grown to this many bytes is written without waiting for its end.
const BATCH: usize = 64 << 10;

pub fn serve(name: &str) -> io::Result<()> {
    if getsockopt(&io::stdin(), sockopt::SockType).is_err() {
        return Err(io::Error::other("busloom starts its workers itself. See `busloom --help`."));
    }
    let (socket, file) = sandbox::detach(name)?;
    let mut agent = Agent { socket, incoming: Incoming::default(), out: Vec::new() };
    let Some(Order::Load { linked, sandbox, purpose }) = agent.next_order()? else { return Ok(()) };
    let file = (!linked).then_some(file);

    let enforcement = sandbox::before_loading(sandbox, file.as_ref());
    agent.tell(&Notice::Confined(enforcement.clone()))?;
    let entry = library::open(name, file);
    sandbox::after_loading(&enforcement, &agent.socket)?;
    let plugin = match entry.and_then(library::Entry::call) {
        Ok(plugin) => plugin,
        Err(cause) => return agent.tell(&Notice::Unfit(cause)),
    };
    let answer = match purpose {
        Purpose::Serve => return run(agent, plugin),
        Purpose::Step(opening) => match Instance::open(&plugin, &opening) {
            Ok(instance) => return step(agent, instance),
            Err(cause) => Err(cause),
        },
        Purpose::Describe => plugin.describe().map(|description| Notice::Described(description.into())),
        Purpose::Try(trial, case) => trial.run(plugin, &case).map(|()| Notice::Passed),
    };
    let told = agent.tell(&answer.unwrap_or_else(Notice::Unfit));
    told.or_else(|fault| agent.tell(&Notice::Unfit(format!("its descriptor makes {fault}"))))
}

fn run(mut agent: Agent, plugin: Loaded) -> io::Result<()> {
    agent.tell(&Notice::Loaded)?;
    let mut instances = Instances::new(plugin);
    // Input comes before timers, so that an answer that has arrived beats its time-out.
    while agent.wait(instances.next_timer())? {
        while let Some(order) = agent.incoming.take().map_err(io::Error::other)? {
            instances.obey(order, &mut agent.out);
            agent.flush_from(BATCH)?;
        }
        for instance in instances.due(clock::now()) {
            instances.wake(instance, &mut agent.out);
            agent.flush_from(BATCH)?;
        }
        agent.flush_from(1)?;
    }
    Ok(())
}

fn step(mut agent: Agent, mut instance: Instance) -> io::Result<()> {
    agent.tell(&Notice::Loaded)?;
    while let Some(Order::Step { now, wall_clock, event }) = agent.next_order()? {
        match instance.handle(now, wall_clock, &event) {
            Ok(actions) => agent.tell(&Notice::Stepped { actions, timer: instance.timer() })?,
            Err(cause) => return agent.tell(&Notice::Unfit(cause)),
        }
    }
    Ok(())
}

/// The other end of the socket.
struct Agent {
    socket: File,
    incoming: Incoming,
    out: Vec<u8>,
}

impl Agent {
    fn next_order(&mut self) -> io::Result<Option<Order>> {
        loop {
            let order = self.incoming.take().map_err(io::Error::other)?;
            if order.is_some() || !self.wait(Time::NEVER)? {
                return Ok(order);
            }
        }
    }

    /// Reads what arrives by the deadline, and says whether the agent is still there.
    fn wait(&mut self, deadline: Time) -> io::Result<bool> {
        if deadline != Time::NEVER {
            // Short enough for a 32-bit `time_t`.
            let span = (deadline - clock::now()).min(std::time::Duration::from_secs(3600));
            match ppoll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], Some(span.into()), None) {
                Ok(0) | Err(Errno::EINTR) => return Ok(true),
                ready => ready?,
            };
        }
        match self.socket.read(self.incoming.space()) {
            Ok(0) => return Ok(false),
            Ok(count) => self.incoming.filled(count),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    fn tell(&mut self, notice: &Notice) -> io::Result<()> {
        wire::encode(notice, &mut self.out).map_err(io::Error::other)?;
        self.flush_from(1)
    }

    fn flush_from(&mut self, least: usize) -> io::Result<()> {
        if self.out.len() >= least {
            self.socket.write_all(&self.out)?;
            wire::recycle(&mut self.out);
        }
        Ok(())
    }
}
