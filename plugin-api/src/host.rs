//! The agent's side of the interface: reading a descriptor, running instances, and checking what they say.
//!
//! The agent and the test bench share this module. It follows the agent's needs and is not part of the
//! stable Rust API; drivers do not use it.
#![allow(missing_docs)]

mod bus;
mod declaration;
mod description;
mod instance;
mod loader;
mod message;

pub use bus::Bus;
pub use declaration::{Declaration, Held, Source, check_key};
pub use description::{Description, Line, OptionSpec, SceneSpec};
pub use instance::Instance;
pub use loader::Loaded;
pub use message::{Action, Event, Identity, Opening, Side, Write};
