//! The page in Chromium. It is one test, since a browser is costly to start.

use busloom_tests::{Browser, Pty, Simulator, json};

use super::{MARKUP, Served, block, monitor, shunt_with_markup};

#[test]
fn page_follows_the_agent_by_itself_and_shows_device_text_as_text() {
    let (pty, mut marked) = (Pty::open(), shunt_with_markup());
    let rack = Simulator::start("trio", "rack_48");
    let devices = monitor(&pty)
        + &marked.device("marked", "")
        + &rack.device("rack", "role = \"controller\"\ninterval = \"10s\"");
    let mut served = Served::start(&format!("password = \"sesame\"\n{devices}"));
    let browser = Browser::open(&format!("http://me:sesame@127.0.0.1:{}/", served.port));
    let device = |key: &str, part: &str| format!("[data-fold='device:{key}'] {part}");
    let show = |millivolts, shown: &str| {
        browser.wait_for(".overview", |_| {
            pty.write(&block(millivolts));
            let figure = json!(device("shunt", "[data-entity=battery_voltage] .figure"));
            browser.evaluate(&format!("document.querySelector({figure})?.innerText")) == shown
        });
    };
    show(12_065, "12.065 V");
    browser.wait_for(&device("marked", ".facts"), |facts| facts.contains(MARKUP));
    assert_eq!(browser.evaluate("document.querySelectorAll('main img, .facts b').length"), 0);
    marked.command("silent on");

    // By keyboard, and the focus outlives updates.
    browser.press(".link > summary");
    show(13_400, "13.400 V");
    browser.wait_for(".traffic", |bytes| bytes.contains("56 09 31 33 34 30 30") && bytes.contains("V·13400"));
    assert_eq!(browser.evaluate("document.activeElement.matches('.link[open] > summary')"), true);

    browser.wait_for(&device("rack", "h4"), |text| text.to_lowercase().starts_with("48 of 48"));
    browser.press(&device("rack_module_47", "> summary"));
    browser.wait_for(&device("rack_module_47", "[data-entity=dc_voltage]"), |tile| tile.contains(" V"));
    browser.wait_for(&device("rack_module_47", ".plot"), |_| true);

    browser.wait_for(&device("marked", ".badge"), |state| state == "offline");
    browser.press("a[href='#device:marked']");
    assert_eq!(browser.evaluate("document.activeElement.parentNode.dataset.fold"), "device:marked");
    let reason = browser.wait_for(&device("marked", ".reason"), |_| true);
    assert!(reason.starts_with("No bytes") && reason.contains("the device has power"), "{reason}");
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360, "it fits a phone");
    assert_eq!(browser.complaints(), json!([]));

    browser.press("#pause");
    browser.wait_for("#notice", |notice| notice.starts_with("Paused"));
    browser.press("#pause");
    served.agent.kill();
    browser.wait_for("#notice", |notice| notice.starts_with("Lost the agent"));
    served.agent.restart();
    browser.wait_for("#notice", str::is_empty);
    show(12_800, "12.800 V");
}
