//! End-to-end tests of the built program and its `.so` plugins. `make test` builds and installs what they need.

mod agent;
mod configuration;
mod containers;
mod containment;
mod demo;
mod energy;
mod fleet;
mod home_assistant;
mod installer;
mod jnge;
mod links;
mod maxcomm;
mod outage;
mod oversize;
mod plugin_kit;
mod recordings;
mod security;
mod soak;
mod socketcan;
mod status_page;
mod trio;
mod vebus;
