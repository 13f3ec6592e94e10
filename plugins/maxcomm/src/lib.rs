//! The maxcomm driver.
