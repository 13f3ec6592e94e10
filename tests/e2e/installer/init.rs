use std::cell::RefCell;
use std::fs::{self, File};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::time::Instant;

use busloom_tests::{Observer, Outcome, Process, Pty, Simulator, busloom, eventually};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};

use super::{PASSWORD, guarded_broker, on_ports};

#[test]
fn all_four_serial_protocols_are_found_unchanged_and_come_online() {
    let (broker, folder) = guarded_broker();
    let scenes =
        [("vedirect", "shunt"), ("vebus", "multiplus"), ("maxcomm", "rooftop"), ("jnge", "homestead")];
    let simulators =
        scenes.map(|(driver, scene)| Simulator::start_with(driver, &["--scene", scene, "--paced"]));
    let file = folder.path().join("etc/busloom.toml");
    let mut init = on_ports("init", &simulators.each_ref().map(|simulator| simulator.link.as_str()));
    init.args(["--broker", &broker.url(), "--name", "Test", "--username", "me", "--config"]).arg(&file);
    let began = Instant::now();
    let written = Outcome::of(init.env("BUSLOOM_MQTT__PASSWORD", PASSWORD));
    println!("init took {:.1?}", began.elapsed());
    written.exits(0).prints(&["with 7 devices"]);
    assert_eq!(simulators.each_ref().map(|simulator| simulator.writes().len()), [0; 4]);
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o007, 0);

    let observer = Observer::connect(broker.port, Some(("me", PASSWORD)));
    let mut run = busloom();
    let _agent = Process::spawn(
        run.args(["run", "--config"]).arg(&file).env("STATE_DIRECTORY", folder.path().join("state")),
    );
    let text = fs::read_to_string(&file).unwrap();
    let devices =
        Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix("[devices.")?.strip_suffix(']')));
    assert_eq!(devices.len(), 7, "{text}");
    devices.iter().for_each(|device| observer.wait_until_device(device, "online"));
}

#[test]
fn nothing_is_overwritten_unasked_or_written_for_a_wrong_login() {
    let (broker, folder) = guarded_broker();
    let port = folder.path().join("port");
    let shunt = Simulator::start_with("vedirect", &["--scene", "shunt", "--link", port.to_str().unwrap()]);
    let file = folder.path().join("busloom.toml");
    let init = |flags: &[&str]| {
        let mut init = on_ports("init", &[&shunt.link]);
        init.current_dir(folder.path()).args(["--config", "busloom.toml", "--broker", &broker.url()]);
        Outcome::of(init.args(["--username", "me"]).args(flags))
    };
    init(&[]).exits(1).says(&["login as \"me\" rejected", "Nothing was written"]);
    assert!(!file.exists());

    let old = "name = \"Old Mill\"\nstate_dir = \"/srv/mill\"\n";
    fs::write(&file, old).unwrap();
    init(&["--password-file", "password"]).exits(2).says(&["--force"]);
    assert_eq!(fs::read_to_string(&file).unwrap(), old);

    init(&["--password-file", "password", "--force"]).exits(0);
    let new = fs::read_to_string(&file).unwrap();
    assert!(new.contains(old) && new.contains("password_file = \"/") && !new.contains("s3cret"), "{new}");
    assert_eq!(fs::read_to_string(folder.path().join("busloom.toml.old")).unwrap(), old);

    fs::remove_file(&port).unwrap();
    init(&["--password-file", "password", "--force"]).exits(6).says(&["left as it is"]);
    assert_eq!(fs::read_to_string(&file).unwrap(), new);
}

#[test]
fn on_a_terminal_it_asks_until_the_login_works_and_hides_the_password() {
    let (broker, folder) = guarded_broker();
    let (shunt, terminal) = (Simulator::start("vedirect", "shunt"), Pty::open());
    let open = || {
        File::options().read(true).write(true).custom_flags(nix::libc::O_NOCTTY).open(&terminal.path).unwrap()
    };
    let mut modes = tcgetattr(open()).unwrap();
    modes.local_flags |= LocalFlags::ECHO | LocalFlags::ICANON;
    tcsetattr(open(), SetArg::TCSANOW, &modes).unwrap();
    let file = folder.path().join("busloom.toml");
    let mut init = on_ports("init", &[&shunt.link]);
    let mut init =
        init.arg("--config").arg(&file).stdin(open()).stdout(open()).stderr(open()).spawn().unwrap();

    let screen = RefCell::new(Vec::new());
    let answer = |question: &str, answer: &str| {
        let from = screen.borrow().len();
        eventually(question, || {
            screen.borrow_mut().extend(terminal.read());
            let new = String::from_utf8_lossy(&screen.borrow()[from..]).into_owned();
            (new.contains(question) && new.ends_with(": ")).then_some(())
        });
        terminal.write(format!("{answer}\n").as_bytes());
    };
    answer("Name for this site", "Hütte");
    answer("Name for Victron SmartShunt", "Große Batterie");
    for password in ["s3cret, but wrong", PASSWORD] {
        answer("MQTT broker", &format!("127.0.0.1:{}", broker.port));
        answer("User name", "me");
        answer("Password", password);
        if password != PASSWORD {
            answer("all the same?", "");
        }
    }
    assert!(eventually("init to end", || init.try_wait().unwrap()).success());
    let screen = String::from_utf8_lossy(&[screen.take(), terminal.read()].concat()).into_owned();
    assert!(screen.contains("Große Batterie") && !screen.contains("s3cret"), "{screen}");
    let mut check = busloom();
    Outcome::of(check.args(["check", "--print", "--config"]).arg(&file))
        .exits(0)
        .prints(&["name = \"Hütte\"", "[devices.grosse_batterie]\nname = \"Große Batterie\""]);
}
