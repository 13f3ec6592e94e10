//! Whose turn it is on a link.

use std::collections::VecDeque;

/// Serves its users in the order in which they asked, the urgent ones first.
#[derive(Debug)]
pub struct Bus<T> {
    holder: Option<T>,
    waiting: VecDeque<T>,
    /// How many turns in a row went to somebody further back.
    overtaken: u32,
}

/// After this many urgent turns the longest waiter is served, so that commands cannot starve polls.
const MAX_OVERTAKEN: u32 = 4;

impl<T> Default for Bus<T> {
    fn default() -> Self {
        Bus { holder: None, waiting: VecDeque::new(), overtaken: 0 }
    }
}

impl<T: Copy + PartialEq> Bus<T> {
    pub fn holder(&self) -> Option<T> {
        self.holder
    }

    /// Queues `user`, ending any turn that it has.
    pub fn take(&mut self, user: T) {
        self.release(user);
        self.waiting.push_back(user);
    }

    /// Ends `user`'s turn or withdraws its request.
    pub fn release(&mut self, user: T) {
        self.holder.take_if(|holder| *holder == user);
        self.waiting.retain(|waiting| *waiting != user);
    }

    /// Begins the next turn if the bus is free, and says whose it is.
    pub fn grant(&mut self, is_urgent: impl Fn(T) -> bool) -> Option<T> {
        if self.holder.is_some() {
            return None;
        }
        let urgent = self.waiting.iter().position(|user| is_urgent(*user));
        let place = urgent.filter(|_| self.overtaken < MAX_OVERTAKEN).unwrap_or(0);
        self.overtaken = if place == 0 { 0 } else { self.overtaken + 1 };
        self.holder = self.waiting.remove(place);
        self.holder
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_go_ahead_of_polls_without_starving_them() {
        let mut bus = Bus::default();
        bus.take("poll");
        let turns = [(); 6].map(|()| {
            bus.take("command");
            bus.grant(|user| user == "command").inspect(|user| bus.release(user)).unwrap()
        });
        assert_eq!(turns, ["command", "command", "command", "command", "poll", "command"]);
    }

    #[test]
    fn nobody_is_served_during_a_turn() {
        let mut bus = Bus::default();
        bus.take(1);
        bus.take(2);
        assert_eq!((bus.grant(|_| false), bus.grant(|_| true)), (Some(1), None));
        bus.release(1);
        assert_eq!(bus.grant(|_| false), Some(2));
    }
}
