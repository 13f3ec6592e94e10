//! What the tests of this workspace share: the captures beside the checkout, and generated files.

mod manual;
pub mod shared_bus;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use manual::assert_entity_table;

/// Bytes from pairs of hexadecimal digits with white space between them.
pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).expect("a hex byte")).collect()
}

/// Short for `Duration::from_secs`.
pub const fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// The root of the checkout.
pub fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("the crate lies in plugins/").to_owned()
}

/// A path in the folder `shared` beside the checkout, which holds the makers' documents and captures.
/// Where it is absent this says so and gives `None`, for the test to return; in CI it fails the test.
pub fn shared(relative: &str) -> Option<PathBuf> {
    let path = checkout().with_file_name("shared").join(relative);
    if path.exists() {
        return Some(path);
    }
    assert!(std::env::var_os("CI").is_none(), "../shared/{relative} is absent, and CI must have it");
    // Written past the test runner's capture, so that the skip is seen.
    let _ = writeln!(std::io::stderr(), "skipped: ../shared/{relative} is absent");
    None
}

/// Fails unless the committed file holds `expected`. Under `make generate` it writes the file instead.
pub fn assert_generated(relative: &str, expected: &str) {
    let path = checkout().join(relative);
    if std::fs::read_to_string(&path).is_ok_and(|committed| committed == expected) {
        return;
    }
    assert!(std::env::var_os("BUSLOOM_GENERATE").is_some(), "{relative} is out of date: run `make generate`");
    std::fs::write(path, expected).expect("the checkout is writable");
}
