//! Builds plugins the way that a stranger would.

use std::path::{Path, PathBuf};
use std::process::Command;

use busloom_testkit::checkout;
use tempfile::TempDir;

use crate::build_dir;

/// A folder outside the checkout, to build plugins in.
pub struct Workshop(TempDir);

impl Workshop {
    pub fn open() -> Workshop {
        Workshop(TempDir::new().expect("a temporary folder"))
    }

    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    /// The line of a configuration that finds the plugins here.
    pub fn config(&self) -> String {
        format!("plugin_dirs = [{:?}]\n", self.dir())
    }

    pub fn library(&self, name: &str) -> PathBuf {
        self.dir().join(format!("libbusloom_{name}.so"))
    }

    /// Compiles a C file of the checkout as the plugin `name`. A warning fails the test.
    pub fn compile(&self, source: &str, name: &str, flags: &[&str]) -> PathBuf {
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", &format!("-DNAME={name}")]).args(flags);
        succeed(cc.arg("-o").arg(self.library(name)).arg(source).current_dir(checkout()));
        self.library(name)
    }

    pub fn write(&self, relative: &str, content: &str) {
        let path = self.dir().join(relative);
        std::fs::create_dir_all(path.with_file_name("")).expect("the folder is writable");
        std::fs::write(path, content).expect("the folder is writable");
    }

    /// Runs cargo on the crate that has been written here, offline. The result is in `target` here, while
    /// the dependencies are built where the workspace has its own, so that they are built only once.
    pub fn cargo(&self, subcommand: &str) -> String {
        std::fs::copy(checkout().join("Cargo.lock"), self.dir().join("Cargo.lock"))
            .expect("it has a lock file");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args([subcommand, "--offline", "--target-dir", "target"]).current_dir(self.dir());
        cargo.env("CARGO_BUILD_BUILD_DIR", build_dir().with_file_name(""));
        succeed(cargo.env("CARGO_PROFILE_DEV_DEBUG", "false").env("CARGO_INCREMENTAL", "0"))
    }
}

/// Gives all that the command printed.
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?} failed:\n{printed}");
    printed
}
