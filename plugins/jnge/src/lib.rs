//! The jnge driver.
