//! The trio driver.
