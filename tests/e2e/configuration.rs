//! `busloom check`, with the built plugins.

use std::fs;
use std::path::Path;

use busloom_tests::{Outcome, busloom};
use tempfile::TempDir;

const SHUNT: &str = "[devices.shunt]\ndriver = \"vedirect\"\nlink = \"/dev/null\"\n";

struct Folder(TempDir);

impl Folder {
    fn new() -> Folder {
        Folder(TempDir::new().expect("a temporary folder"))
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).expect("the folder is writable");
    }

    fn check(&self, bytes: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Outcome {
        self.write("a.toml", bytes);
        let mut command = busloom();
        command.args(["check", "--print", "--config", "a.toml"]).current_dir(self.0.path());
        Outcome::of(command.env("STATE_DIRECTORY", "/state").envs(variables.iter().copied()))
    }
}

fn check(bytes: impl AsRef<[u8]>) -> Outcome {
    Folder::new().check(bytes, &[])
}

fn device(name: &str, driver: &str, link: &str, settings: &str) -> String {
    format!("[devices.{name}]\ndriver = {driver:?}\nlink = {link:?}\n{settings}\n")
}

#[track_caller]
fn assert_refused(text: &str, line: usize, words: &str) {
    let faults = check(text).exits(2).stderr;
    let place = format!("a.toml:{line}: ");
    assert!(
        faults.lines().any(|fault| fault.starts_with(&place) && fault.contains(words)),
        "{text}\n{faults}"
    );
}

#[test]
fn every_example_loads_without_a_warning() {
    let examples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../config")).unwrap();
    let examples: Vec<_> = examples.map(|entry| entry.unwrap().path()).collect();
    for example in &examples {
        let checked = Outcome::of(busloom().args(["check", "--config"]).arg(example)).exits(0);
        assert_eq!(checked.stderr, "", "{}", example.display());
    }
    for name in ["site", "vedirect", "vebus", "maxcomm", "jnge", "trio"] {
        assert!(
            examples.iter().any(|example| example.ends_with(format!("{name}.toml"))),
            "no example for {name}"
        );
    }
}

#[test]
fn printed_settings_load_to_the_same_settings() {
    let printed = check(include_str!("../../config/site.toml")).exits(0).stdout;
    assert_eq!(check(&printed).exits(0).stdout, printed);
}

#[test]
fn file_as_a_person_writes_it_means_the_same_in_every_encoding() {
    let text = "name = \"Hütte Süd\"\r\nhold_grace = 90\r\n[mqtt]\r\nurl =\u{A0}\"Broker:1884\"\r\n\
                [devices.\"Große Batterie\"]\r\ndriver = \"VE.Direct\"\r\nlink = \"/dev/null\"\r\n\
                baud = \"9600\"\r\nparity = \"E\"\r\ninterval = 2.5\r\nwritable = \"yes\"\r\nhide = \"alarm\"\r\n";
    let marked = format!("\u{FEFF}{text}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows_1252: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
    for bytes in [text.as_bytes(), marked.as_bytes(), &utf16, &windows_1252] {
        let checked = check(bytes).exits(0).prints(&[
            "name = \"Hütte Süd\"",
            "hold_grace = \"1m 30s\"",
            "url = [\"mqtt://broker:1884\"]",
            "[devices.grosse_batterie]\nname = \"Große Batterie\"\ndriver = \"vedirect\"",
            "baud = 9600",
            "parity = \"even\"",
            "\ninterval = \"2s 500ms\"",
            "writable = true",
            "hide = [\"alarm\"]",
        ]);
        assert_eq!(checked.stderr.contains("Windows-1252"), bytes == windows_1252);
    }
}

#[test]
fn all_faults_are_listed_in_the_order_of_their_lines() {
    let text =
        "nmae = \"a\"\n[mqtt]\nhost = \"b\"\n[devices.a]\ndriver = \"vedirekt\"\nlink = \"tpc://c:1\"\n";
    let faults = check(text).exits(2).stderr;
    let meant = [(1, "name"), (3, "url"), (5, "vedirect"), (6, "tcp://c:1")];
    assert_eq!(faults.lines().count(), meant.len(), "{faults}");
    for (fault, (line, word)) in faults.lines().zip(meant) {
        assert!(fault.starts_with(&format!("a.toml:{line}: ")), "{fault}");
        assert!(fault.ends_with(&format!("Did you mean \"{word}\"?")), "{fault}");
    }
}

#[test]
fn wrong_setting_of_a_device_is_refused_with_its_cure() {
    for (setting, words) in [
        ("baudrate = 9600", "Did you mean \"baud\"?"),
        ("baud = 19.200", "a whole number"),
        ("parity = \"evne\"", "Did you mean \"even\"?"),
        ("interval = \"1,5s\"", "such as \"30s\""),
        ("writable = 1", "true, false or a list"),
        ("writable = [\"max_charge_curent\"]", "Did you mean \"max_charge_current\"?"),
        ("writable = [\"pv_power\"]", "is no setting"),
        ("limits.pv_power = [0, 1]", "is no numeric setting"),
        ("limits.max_charge_current = [20, 10]", "must be below"),
        ("limits.max_charge_current = [0, 12,5]", "two numbers"),
        ("limits.max_charge_current = [-9, -1]", "outside the setting's range"),
        ("deadband.pv_power = -1", "0 or more"),
        ("hide = [\"pv_powr\"]", "Did you mean \"pv_power\"?"),
        ("rename.batery_voltage = \"U\"", "Did you mean \"battery_voltage\"?"),
        ("state_dir = \"/a\"", "top of the file"),
    ] {
        assert_refused(&format!("{SHUNT}{setting}\n"), 4, words);
    }
}

#[test]
fn address_that_is_not_whole_is_refused_by_name() {
    for address in ["1.6", "\"1,6\"", "1.0", "true", "250"] {
        let text = device("roof", "maxcomm", "/dev/null", &format!("address = {address}"));
        assert_refused(&text, 4, "devices.roof.address: expected a whole number from 1 to 249");
    }
    check(device("roof", "maxcomm", "/dev/null", "address = \"07\"")).exits(0).prints(&["address = 7\n"]);
}

#[test]
fn missing_role_is_explained() {
    check(device("rack", "trio", "can://can0", "")).exits(2).says(&[
        "a.toml:1: devices.rack: \"role\" is missing",
        "\"listener\" never transmits",
        "\"controller\" owns the modules",
    ]);
}

#[test]
fn link_must_carry_what_the_driver_speaks() {
    assert_refused(&device("a", "vedirect", "can://can0", ""), 3, "needs a serial line");
    assert_refused(&device("a", "trio", "/dev/null", "role = \"listener\""), 3, "needs CAN");
}

#[test]
fn two_paths_to_one_port_are_one_link() {
    let folder = Folder::new();
    let alias = folder.0.path().join("alias");
    std::os::unix::fs::symlink("/dev/null", &alias).unwrap();
    let pair = |driver: &str, settings: &str| {
        let second = device("b", driver, alias.to_str().unwrap(), settings);
        folder.check(device("a", "maxcomm", "/dev/null", "address = 1") + &second, &[])
    };
    assert_eq!(pair("maxcomm", "address = 2").exits(0).stdout.matches("link = \"/dev/null\"").count(), 2);
    pair("maxcomm", "").exits(2).says(&["a.toml:5: ", "has address = 1 too"]);
    pair("maxcomm", "address = 2\nbaud = 9600").exits(2).says(&["a.toml:5: ", "9600 8N1", "19200 8N1"]);
    pair("maxcomm", "address = 2\nrs485 = true").exits(2).says(&["rs485 = true", "rs485 = false"]);
    pair("vedirect", "").exits(2).says(&["a link of its own"]);
}

#[test]
fn names_that_would_collide_in_topics_are_refused() {
    let named = |name: &str, link: &str| device(name, "vedirect", link, "");
    assert_refused(
        &(named("\"Dach Süd\"", "/dev/null") + &named("dach_sud", "/dev/zero")),
        5,
        "\"Dach Süd\"",
    );
    assert_refused(&named("Status", "/dev/null"), 1, "the agent's own topics");
    assert_refused(&named("\"#\"", "/dev/null"), 1, "a letter or a digit");
}

#[test]
fn unsafe_or_incomplete_network_settings_are_refused() {
    for (text, line, words) in [
        ("[http]\nlisten = \"0.0.0.0:8710\"", 2, "Add password"),
        ("[mqtt]\npassword = \"a\"", 1, "needs a username"),
        ("[mqtt]\nurl = \"broker\"\nca_file = \"a.toml\"", 2, "mqtts://"),
        ("[mqtt]\nurl = \"mqtts://broker\"\nca_file = \"none.pem\"", 3, "none.pem"),
        ("[mqtt]\nbase_topic = \"a/#\"", 2, "without +, #"),
        ("[mqtt]\nspool_size = 64", 2, "with its unit"),
        ("[plugins.vedirekt]\nsandbox = false", 1, "Did you mean \"vedirect\"?"),
    ] {
        assert_refused(text, line, words);
    }
}

#[test]
fn environment_overrides_keys_and_other_variables_do_no_harm() {
    let text = format!(
        "name = \"a\"\n[mqtt]\nusername = \"u\"\npassword_file = \"gone\"\n{}",
        SHUNT.replace("shunt", "\"Big-Shunt\"")
    );
    let variables = [
        ("BUSLOOM_NAME", "b"),
        ("BUSLOOM_MQTT__URL", "one,two:1884"),
        ("BUSLOOM_MQTT__PASSWORD", "p"),
        ("BUSLOOM_DEVICES__BIG_SHUNT__LIMITS__MAX_CHARGE_CURRENT", "1,2.5"),
        ("BUSLOOM_HOLD_GRACE", ""),
        ("BUSLOOM_LOG", "warn"),
        ("BUSLOOM_CONFIG", "other.toml"),
        ("BUSLOOM_PORT", "tcp://192.0.2.1:80"),
        ("BUSLOOM_HTTP__PASSWORD", "p"),
        ("BUSLOOM_MQTT__PASWORD", "p"),
        ("BUSLOOM_MQTT_USERNAME", "v"),
    ];
    let checked = Folder::new().check(&text, &variables).exits(0).prints(&[
        "name = \"b\"",
        "url = [\"mqtt://one:1883\", \"mqtt://two:1884\"]",
        "password = \"<secret>\"",
        "limits.max_charge_current = [1.0, 2.5]",
    ]);
    assert!(!checked.stdout.contains("[http]"));
    let warnings = checked.says(&["Did you mean \"password\"?", "BUSLOOM_MQTT__USERNAME."]).stderr;
    assert_eq!(warnings.lines().count(), 3, "{warnings}");
    let wrong = [("BUSLOOM_MQTT__KEEP_ALIVE", "soon")];
    Folder::new().check(SHUNT, &wrong).exits(2).says(&["$BUSLOOM_MQTT__KEEP_ALIVE: mqtt.keep_alive: "]);
}

#[test]
fn paths_start_at_the_file_and_the_state_directory_is_the_services() {
    let folder = Folder::new();
    folder.write("secret", "hunter2\r\n");
    folder.write("b.toml", "state_dir = \"kept\"\nmqtt.username = \"u\"\nmqtt.password_file = \"secret\"");
    let mut command = busloom();
    command.args(["check", "--print", "--config"]).arg(folder.0.path().join("b.toml")).current_dir("/");
    Outcome::of(&mut command).exits(0).prints(&[&format!("state_dir = {:?}", folder.0.path().join("kept"))]);
    check(SHUNT).exits(0).prints(&["state_dir = \"/state\""]);
}

#[test]
fn password_is_in_no_output_however_it_is_misplaced() {
    for line in [
        "password = \"hunter2\"",
        "password = hunter2",
        "password = \"hunter2",
        "password = \"\\hunter2\"",
        "password = “hunter2”",
        "password: hunter2",
        "password = [\"hunter2\"]",
        "password = \"hunter2\"\npassword = \"hunter2\"",
        "pasword = \"hunter2\"",
        "password_file = \"hunter2\"",
        "url = \"mqtt://me:hunter2@broker\"",
        "[devices.a]\ndriver = \"vedirect\"\nlink = \"me:hunter2@gateway:23\"",
        "[http]\nlisten = \"me:hunter2@0.0.0.0:80\"",
    ] {
        let Outcome { stdout, stderr, .. } = check(format!("[mqtt]\nusername = \"me\"\n{line}\n"));
        assert!(stderr.contains("a.toml:") && !(stdout + &stderr).contains("hunter2"), "{stderr}");
    }
}

#[test]
fn input_past_the_limits_is_refused() {
    let inverter = |n: usize| device(&format!("d{n}"), "maxcomm", &format!("tcp://192.0.2.1:{}", n + 1), "");
    let site = |count: usize| (0..count).map(inverter).collect::<String>();
    assert_eq!(check(site(2000)).exits(0).stdout.matches("[devices.").count(), 2000);
    check(site(2001)).exits(2).says(&["at most 2000 devices"]);
    Outcome::of(busloom().args(["check", "--config", "/dev/zero"])).exits(2).says(&["limit of 1 MiB"]);
    let nonsense: String = (0..50_000).map(|n| format!("k{n} = 1\n")).collect();
    assert_eq!(check(nonsense).exits(2).says(&["and 49900 more faults"]).stderr.lines().count(), 101);
    check(format!("a = {}", "[".repeat(100_000))).exits(2).says(&["a.toml:1: "]);
    check(format!("{}a = 1", "a.".repeat(100_000))).exits(2).says(&["a.toml:1: "]);
}

#[test]
fn damaged_file_is_accepted_or_refused_with_a_place() {
    let whole = include_bytes!("../../config/vedirect.toml").split_inclusive(|byte| *byte == b'\n');
    let whole: Vec<u8> = whole.filter(|line| !line.starts_with(b"#")).flatten().copied().collect();
    let pieces: [&[u8]; 12] =
        [b"\"", b"'", b"[", b"]", b"=", b".", b"\n", b"-1e999", b"\xFF", b"\xC2\xA0", b"\\u0000", b"{a=[]}"];
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..100 {
        let mut bytes = whole.clone();
        let at = random.usize(..bytes.len());
        bytes.splice(at..bytes.len().min(at + random.usize(..6)), random.choice(pieces).unwrap().to_vec());
        let Outcome { code, stderr, .. } = check(&bytes);
        assert!(code == Some(0) || code == Some(2) && stderr.starts_with("a.toml:"), "{stderr}");
    }
}
