//! What a plugin can reach, and that `busloom plugins` tells the truth about it.

use std::process::Command;

use busloom_tests::{Pty, Workshop, Yard};

/// How the plugin `curious` fared.
struct Findings {
    /// What worked, while loading and while serving.
    abilities: String,
    /// What `busloom plugins` says is enforced.
    enforced: String,
    descriptors: Vec<String>,
}

/// `kernel` is the flags for lesser_kernel.c, if that is to be used.
fn investigate(settings: &str, kernel: Option<&[&str]>) -> Findings {
    let (workshop, port) = (Workshop::open(), Pty::open());
    workshop.write("secret", "the broker's password");
    let defines = [format!("-DFOLDER={:?}", workshop.dir()), format!("-DTESTER={}", std::process::id())];
    workshop.compile("tests/plugins/curious.c", "curious", &[&defines[0], &defines[1]]);
    let kernel = kernel.map(|flags| {
        let preload = workshop.dir().join("kernel.so");
        std::fs::rename(workshop.compile("tests/plugins/lesser_kernel.c", "kernel", flags), &preload)
            .expect("it moves");
        ("LD_PRELOAD", preload)
    });
    let (secret, devices) =
        (workshop.dir().join("secret"), Yard::device("curious", "curious", &port) + settings);
    let mut yard = Yard::start_with(workshop, &devices, |agent| {
        // The agent inherits a descriptor that is not closed on exec, as it may from a careless parent.
        let (run, mut shell) = (agent.command("run"), Command::new("sh"));
        shell.args(["-c", r#"exec "$@" 7<"$0""#]).arg(secret).arg(run.get_program()).args(run.get_args());
        agent.restart_as(shell.env("PASSWORD", "secret").envs(kernel.clone()));
    });
    yard.expect_count(&port, "curious", 1);
    port.write(format!("try {}\n", yard.agent.process().id()).as_bytes());
    let abilities = yard.mqtt.value("curious", "note").as_str().expect("it is text").to_owned();

    let (worker, _) = yard.agent.workers().into_iter().find(|(_, name)| name == "curious").expect("it runs");
    let open = std::fs::read_dir(format!("/proc/{worker}/fd")).expect("it runs").flatten();
    let targets =
        open.filter_map(|descriptor| Some(descriptor.path().read_link().ok()?.to_str()?.to_owned()));
    let descriptors = targets.map(|target| target.split(':').next().unwrap_or_default().into()).collect();

    let list = yard.agent.command("plugins").envs(kernel).output().expect("it starts").stdout;
    let list = String::from_utf8_lossy(&list);
    let mut entry = list.lines().skip_while(|line| !line.starts_with("curious 1:"));
    let enforced =
        entry.find_map(|line| line.trim().strip_prefix("sandbox")).expect("it is listed").trim().into();
    yard.finish();
    Findings { abilities, enforced, descriptors }
}

#[test]
fn plugin_reaches_no_file_network_program_or_process() {
    let Findings { abilities, enforced, descriptors } = investigate("", None);
    let expected = match enforced.strip_prefix("no new privileges, memory limit, seccomp") {
        Some(", Landlock") => "loading: serving:",
        Some(" (this system offers no Landlock)") => "loading: read serving:",
        _ => panic!("only this is enforced: {enforced}"),
    };
    assert_eq!(abilities, expected);
    assert_eq!(descriptors, ["pipe", "pipe", "pipe", "socket"]);
}

#[test]
fn without_landlock_only_a_constructor_can_read_files() {
    let Findings { abilities, enforced, .. } = investigate("", Some(&[]));
    assert_eq!(abilities, "loading: read serving:");
    assert_eq!(enforced, "no new privileges, memory limit, seccomp (this system offers no Landlock)");
}

#[test]
fn kernel_that_offers_no_sandbox_runs_the_plugin_and_is_not_said_to_confine_it() {
    let Findings { abilities, enforced, .. } = investigate("", Some(&["-DNO_SECCOMP"]));
    assert!(abilities.contains("serving: network read write"), "{abilities}");
    assert_eq!(enforced, "no new privileges, memory limit (this system offers neither seccomp nor Landlock)");
}

/// This also shows that each of the plugin's attempts can succeed.
#[test]
fn exempt_plugin_does_its_own_io_but_inherits_nothing() {
    let Findings { abilities, enforced, descriptors } =
        investigate("[plugins.curious]\nsandbox = false", None);
    let all = "network read write execute trace signal limits fork";
    assert_eq!(abilities, format!("loading: {all} serving: {all} kept"));
    assert_eq!(enforced, "no new privileges, memory limit (exempt by the configuration)");
    assert!(!descriptors.iter().any(|target| target.ends_with("secret")), "{descriptors:?}");
}
