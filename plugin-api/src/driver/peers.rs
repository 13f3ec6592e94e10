//! What the devices of one plugin on one link know of each other.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use super::Context;

type Roster<T> = Vec<Weak<Cell<T>>>;

/// A value of this instance that the others on its link can see. The type `T` names the subject, so use
/// one of your own.
#[derive(Clone, Debug, Default)]
pub struct Peers<T: Copy> {
    own: Rc<Cell<T>>,
    roster: Option<Rc<RefCell<Roster<T>>>>,
}

impl<T: Copy + 'static> Peers<T> {
    /// Begins with this value, which nobody sees before [`join`](Self::join).
    pub fn new(own: T) -> Peers<T> {
        Peers { own: Rc::new(Cell::new(own)), roster: None }
    }

    /// Shows the value to the others until this is dropped. Joining again does nothing.
    pub fn join(&mut self, cx: &Context) {
        self.roster.get_or_insert_with(|| {
            let roster = cx.shared::<Roster<T>>();
            roster.borrow_mut().retain(|peer| peer.strong_count() > 0);
            roster.borrow_mut().push(Rc::downgrade(&self.own));
            roster
        });
    }

    /// This instance's value.
    pub fn get(&self) -> T {
        self.own.get()
    }

    /// Changes this instance's value.
    pub fn set(&self, own: T) {
        self.own.set(own);
    }

    /// Everybody's values, this instance's included.
    pub fn all(&self) -> Vec<T> {
        let Some(roster) = &self.roster else { return vec![self.get()] };
        roster.borrow().iter().filter_map(|peer| Some(peer.upgrade()?.get())).collect()
    }
}
