//! `set` and `status`, which go through the broker.

use busloom_tests::{Agent, Mosquitto, Observer, Outcome, Simulator, busloom};

#[test]
fn set_exits_with_the_result() {
    let broker = Mosquitto::start();
    let (mut charger, shunt) =
        (Simulator::start("vedirect", "charger"), Simulator::start("vedirect", "shunt"));
    let (observer, mut agent) =
        (Observer::new(&broker), Agent::start(&broker, &(charger.config() + &shunt.config())));
    observer.value("charger", "max_charge_current");
    observer.value("shunt", "battery_capacity");
    let set = |agent: &Agent, words: &str| Outcome::of(agent.command("set").args(words.split(' ')));

    set(&agent, "charger max_charge_current 12.5")
        .exits(0)
        .prints(&["charger max_charge_current = 12.5: confirmed"]);
    assert_eq!(charger.writes(), ["max_charge_current = 12.5"]);
    set(&agent, "shunt synchronize").exits(0);
    assert_eq!(shunt.writes().len(), 1);
    set(&agent, "charger max_charge_current -1.5").exits(3).says(&["-1.5", "outside the range"]);
    set(&agent, "charger max_charge_current").exits(3).says(&["has no \"value\""]);
    set(&agent, "chargr mode on").exits(2).says(&["Did you mean \"charger\"?"]);
    set(&agent, "charger a/# 1").exits(2);

    assert_eq!(
        set(&agent, "charger charge_current_limit 5 --for 1 --json").exits(0).json()["entity"],
        "charge_current_limit"
    );
    observer.result("charger", |result| {
        result["reason"].as_str().is_some_and(|reason| reason.starts_with("hold ended"))
    });

    charger.command("stubborn on");
    set(&agent, "charger max_charge_current 11").exits(4);
    charger.command("deaf on");
    set(&agent, "charger max_charge_current 10").exits(5);
    agent.stop();
    set(&agent, "charger max_charge_current 9").exits(3).says(&["nothing was sent"]);
}

#[test]
fn broker_and_name_stand_in_for_the_file() {
    let (broker, shunt) = (Mosquitto::start(), Simulator::start("vedirect", "shunt"));
    let (observer, _agent) = (Observer::new(&broker), Agent::start(&broker, &shunt.config()));
    observer.value("shunt", "battery_capacity");
    let run = |words: &str| Outcome::of(busloom().args(words.split(' ')).args(["--broker", &broker.url()]));
    run("set shunt battery_capacity 280 --name test").exits(0);
    observer.state("shunt", |state| state["battery_capacity"] == 280);
    assert_eq!(
        run("status --name test --json").exits(0).json()["devices"]["shunt"]["values"]["battery_capacity"],
        280
    );
    run("status --name tset").exits(1).says(&["Did you mean \"test\"?"]);
    run("status").exits(2).says(&["--name"]);
}

#[test]
fn status_gives_reasons_and_never_shows_old_values_as_live() {
    let (broker, shunt) = (Mosquitto::start(), Simulator::start("vedirect", "shunt"));
    let unplugged = "[devices.unplugged]\ndriver = \"vedirect\"\nlink = \"/dev/null/port\"\n";
    let (observer, mut agent) =
        (Observer::new(&broker), Agent::start(&broker, &(shunt.config() + unplugged)));
    observer.value("shunt", "battery_voltage");
    observer.wait_for("busloom/test/state", |state| {
        state.json()["offline_reasons"]["unplugged"].to_string().contains("/dev/null")
    });
    // Without a name in the file, the one that the agent remembers counts.
    let nameless = std::fs::read_to_string(agent.config_path()).unwrap().replace("name = \"test\"\n", "");
    std::fs::write(agent.config_path(), nameless).unwrap();

    let rows =
        ["test is online, busloom ", "shunt      online ", "unplugged  offline  cannot open /dev/null/port"];
    Outcome::of(&mut agent.command("status")).exits(6).prints(&rows);
    Outcome::of(agent.command("status").arg("shunt")).exits(0).prints(&["battery_voltage"]);

    agent.kill();
    observer.wait_until("busloom/test/status", "offline");
    let status = Outcome::of(agent.command("status").arg("shunt"))
        .exits(6)
        .prints(&["test is offline", "shunt  offline"]);
    assert!(!status.stdout.contains("battery_voltage"));
}
