//! Where safe drivers meet the C interface.
#![allow(unsafe_code)]

mod calls;
mod descriptor;
mod instance;
pub(crate) mod raw;

pub(crate) use calls::Host;
pub use descriptor::Descriptor;
pub(crate) use instance::functions;
