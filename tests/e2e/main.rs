//! End-to-end tests of the built program and its `.so` plugins. `make test` builds and installs what they need.

mod configuration;
mod containment;
mod agent;
mod energy;
mod fleet;
mod home_assistant;
mod installer;
mod outage;
mod demo;
mod home_assistant;
mod links;
mod plugin_kit;
mod security;
