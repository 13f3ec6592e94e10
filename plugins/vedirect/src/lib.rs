//! The vedirect driver.
