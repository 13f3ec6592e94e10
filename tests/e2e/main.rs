//! End-to-end tests of the built program and its `.so` plugins. `make test` builds and installs what they need.

mod home_assistant;
