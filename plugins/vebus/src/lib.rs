//! The vebus driver.
