//! The tutorial, followed outside the workspace.

use std::collections::BTreeMap;

use busloom_tests::{HomeAssistant, Mosquitto, Process, Workshop, busloom, json};

/// The page's code blocks, joined by the file that their first line names.
fn files(page: &str) -> BTreeMap<&str, String> {
    let mut files = BTreeMap::<_, String>::new();
    for (language, code) in page.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        if language != "sh" {
            let name = code.split([' ', ',', '\n']).nth(1).expect("a comment names the file");
            files.entry(name).or_default().push_str(code);
        }
    }
    files
}

#[test]
fn tutorial_leads_from_an_empty_folder_to_entities_in_home_assistant() {
    let (checkout, workshop, broker) = (busloom_testkit::checkout(), Workshop::open(), Mosquitto::start());
    let page = std::fs::read_to_string(checkout.join("docs/write-a-plugin.md")).unwrap();
    let page = page
        .replace("../busloom", checkout.to_str().unwrap())
        .replace("mqtt://127.0.0.1:1883", &broker.url());
    let page = page.replace("/tmp/tank-port", workshop.dir().join("port").to_str().unwrap());
    files(&page).iter().for_each(|(name, code)| workshop.write(name, code));
    let printed = workshop.cargo("test") + &workshop.cargo("build");
    assert!(printed.contains("1 passed") && !printed.contains("warning"), "{printed}");

    let commands = page.lines().filter_map(|line| line.strip_prefix("busloom "));
    let mut commands = commands.map(|line| {
        Process::spawn(busloom().args(line.trim_end_matches(" &").split(' ')).current_dir(workshop.dir()))
    });
    let mut check = commands.next().unwrap();
    assert!(check.wait().success(), "{:#?}", check.lines(0));
    let _simulator_and_agent: Vec<_> = commands.collect();

    let mut home_assistant = HomeAssistant::start(&broker);
    home_assistant.wait_until("sensor.tank_level", "40");
    home_assistant.call("switch.turn_on", "switch.tank_pump", json!({}));
    home_assistant.wait_until("switch.tank_pump", "on");
    home_assistant.wait_for("sensor.tank_level", |level| level.parse().is_ok_and(|level: u8| level > 40));
    home_assistant.assert_content();
}
