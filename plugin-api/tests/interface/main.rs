//! The C interface as plugins see it.

mod header;
mod layout;
