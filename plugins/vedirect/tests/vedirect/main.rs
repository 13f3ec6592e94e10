//! The driver, its simulator and its probe on the bench.

mod simulated;
