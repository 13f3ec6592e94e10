//! Files that cannot be used are named with their cause, and skipped.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use busloom_tests::{Agent, Mosquitto, Observer, Pty, Workshop, Yard, busloom, eventually};

const SOURCE: &str = "tests/plugins/unfit.c";

fn list(workshop: &Workshop) -> String {
    let output = busloom().args(["plugins", "--plugin-dir"]).arg(workshop.dir()).output().expect("it starts");
    assert!(output.status.success());
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn each_unfit_file_is_named_with_its_cause() {
    let workshop = Workshop::open();
    let sound = fs::read(workshop.compile(SOURCE, "sound", &[])).unwrap();
    let mut foreign = sound.clone();
    // EM_RISCV in e_machine, and ELFCLASS64.
    (foreign[18], foreign[4]) = (243, 2);
    let contents = [
        ("text", &b"<html>404</html> is what a failed download leaves"[..]),
        ("empty", b""),
        ("foreign", &foreign),
        ("cut", &sound[..100]),
        ("renamed", &sound),
        ("blank", &sound),
        ("alias", &sound),
        ("Capital", &sound),
    ];
    contents.iter().for_each(|(name, content)| fs::write(workshop.library(name), content).unwrap());
    workshop.compile(SOURCE, "future", &["-DABI=2"]);
    workshop.compile(SOURCE, "crashing", &["-DCRASH_WHILE_LOADING"]);
    workshop.compile(SOURCE, "needy", &["-DMISSING_SYMBOL"]);
    fs::set_permissions(workshop.compile(SOURCE, "open", &[]), Permissions::from_mode(0o666)).unwrap();
    nix::unistd::mkfifo(&workshop.library("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    fs::File::create(workshop.library("vast")).unwrap().set_len(1 << 30).unwrap();
    std::os::unix::fs::symlink("nowhere", workshop.library("dangling")).unwrap();

    let list = list(&workshop);
    assert!(list.contains("sound 1: A counter for tests"), "{list}");
    for (name, cause) in [
        ("text", "it is not a shared library"),
        ("empty", "it is not a shared library"),
        ("foreign", "it is built for riscv64"),
        ("cut", "the system's loader refuses it"),
        ("renamed", "it has no function busloom_plugin_renamed"),
        ("blank", "its entry function returned no descriptor"),
        ("alias", "its descriptor has the name sound, not alias"),
        ("Capital", r#"its name "Capital" is not snake_case"#),
        ("future", "it needs ABI 2, and this busloom has ABI 1"),
        ("crashing", "it crashed (SIGSEGV) while loading"),
        ("needy", "the system's loader refuses it: undefined symbol: busloom_nowhere"),
        ("open", "it is writable by everyone"),
        ("pipe", "it is not a file"),
        ("vast", "it is larger than 64 MiB"),
        ("dangling", "it cannot be read"),
    ] {
        assert!(
            list.contains(&format!("skipped  {}: {cause}", workshop.library(name).display())),
            "{name}: {list}"
        );
    }
}

#[test]
fn file_that_everyone_can_replace_is_skipped() {
    let workshop = Workshop::open();
    workshop.compile(SOURCE, "sound", &[]);
    for (mode, fit) in [(0o777, false), (0o1777, true)] {
        fs::set_permissions(workshop.dir(), Permissions::from_mode(mode)).unwrap();
        assert_eq!(list(&workshop).contains("its folder is writable by everyone"), !fit);
    }
}

#[test]
fn unfit_file_gives_way_to_the_next_of_its_name() {
    let (first, second, port, broker) = (Workshop::open(), Workshop::open(), Pty::open(), Mosquitto::start());
    let unfit = first.compile(SOURCE, "twin", &["-DABI=2", "-DVERSION=2"]);
    second.compile(SOURCE, "twin", &[]);
    let folders = format!("plugin_dirs = {:?}\n", [first.dir(), second.dir()]);
    let (mqtt, agent) =
        (Observer::new(&broker), Agent::start(&broker, &(folders + &Yard::device("it", "twin", &port))));
    agent.wait_for_log(&format!("skipped {}: it needs ABI 2", unfit.display()));
    eventually("a reading", || {
        port.write(b"5\n");
        mqtt.latest("busloom/test/it/state").filter(|state| state.json()["version"] == 1)
    });
}
