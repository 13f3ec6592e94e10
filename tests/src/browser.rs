//! Headless Chromium, driven through chromedriver.

use std::process::Command;

use tempfile::TempDir;

use crate::{Answer, Json, Process, eventually, free_port, json};

const FLAGS: [&str; 7] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
];

pub struct Browser {
    port: u16,
    session: String,
    _driver: Process,
    _scratch: TempDir,
}

impl Browser {
    /// With the screen of a phone.
    pub fn open(url: &str) -> Browser {
        let (port, scratch) = (free_port(), TempDir::new().expect("a temporary folder"));
        let mut driver = Command::new("chromedriver");
        let driver = Process::spawn(driver.arg(format!("--port={port}")).env("TMPDIR", scratch.path()));
        eventually("chromedriver", || Answer::to(port, "GET", "/status", &[], ""));
        // Chromium refuses to start as root with its sandbox.
        let unconfined = nix::unistd::geteuid().is_root().then_some("--no-sandbox");
        let options = json!({
            "args": Vec::from_iter(FLAGS.into_iter().chain(unconfined)),
            "mobileEmulation": {"deviceMetrics": {"width": 360, "height": 740}},
        });
        let wanted = json!({"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "WARNING"}});
        let mut browser = Browser { port, session: "/session".into(), _driver: driver, _scratch: scratch };
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session = format!("/session/{}", session["sessionId"].as_str().expect("a session"));
        browser.post("/url", json!({"url": url}));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Json) -> Json {
        let answer =
            Answer::to(self.port, "POST", &format!("{}{path}", self.session), &[], &body.to_string());
        let answer = answer.expect("chromedriver answers");
        assert_eq!(answer.status, 200, "{}", answer.body);
        answer.json()["value"].take()
    }

    /// The value of a JavaScript expression.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Json {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// Waits until the first element that `selector` finds shows text that is `wanted`.
    #[track_caller]
    pub fn wait_for(&self, selector: &str, wanted: impl Fn(&str) -> bool) -> String {
        let expression = format!("document.querySelector({})?.innerText", json!(selector));
        eventually(&format!("the wanted text in {selector}"), || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            self.evaluate(&expression).as_str().filter(|text| wanted(text)).map(String::from)
        })
    }

    /// Gives an element the focus and presses Enter.
    #[track_caller]
    pub fn press(&self, selector: &str) {
        self.evaluate(&format!("document.querySelector({}).focus()", json!(selector)));
        let strokes = ["keyDown", "keyUp"].map(|stroke| json!({"type": stroke, "value": "\u{e006}"}));
        self.post("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]}));
    }

    /// The console's errors and warnings since the last call, with what the security policy blocked.
    pub fn complaints(&self) -> Json {
        self.post("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium would outlive a driver that is merely killed.
        Answer::to(self.port, "DELETE", &self.session, &[], "");
    }
}
