//! What becomes of readings while the broker is away.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use busloom_tests::{Agent, Message, Mosquitto, Network, Observer, Signal, Tally, eventually, free_port};

const STATUS: &str = "busloom/test/status";
const STATE: &str = "busloom/test/tally/state";
const HISTORY: &str = "busloom/test/tally/history";

struct Site {
    agent: Agent,
    tally: Tally,
    observer: Observer,
    network: Network,
    broker: Mosquitto,
    /// A reading from before any trouble.
    first: u64,
}

impl Site {
    /// `mqtt` adds to that table.
    fn start(period_ms: u64, mqtt: &str) -> Site {
        let broker = Mosquitto::start();
        let (observer, network) = (Observer::new(&broker), Network::to(broker.port));
        let tally = Tally::start(Duration::from_millis(period_ms));
        let settings = format!("[mqtt]\nurl = {:?}\n{mqtt}\n{}", network.url(), tally.config());
        let mut agent = Agent::prepare("", &settings);
        agent.restart();
        observer.wait_until(STATUS, "online");
        let first = tally.wait_until_live(&observer, "test");
        Site { agent, tally, observer, network, broker, first }
    }

    fn cut(&self) {
        self.network.cut();
        self.agent.wait_for_log("the broker closed the connection");
    }

    fn wait_until_live(&self) -> u64 {
        self.tally.wait_until_live(&self.observer, "test")
    }

    fn wait_for_all(&self, numbers: RangeInclusive<u64>) {
        let complete = || Tally::missing(&self.observer, "test", numbers.clone()).is_empty().then_some(());
        eventually("every reading", complete);
    }

    fn spool_files(&self) -> Vec<PathBuf> {
        let entries = std::fs::read_dir(self.agent.state_dir().join("spool")).into_iter().flatten();
        entries.flatten().map(|entry| entry.path()).collect()
    }

    /// Waits until a reading later than any so far is on disk. Gives the file and the last number so far.
    fn wait_until_spooled(&self) -> (PathBuf, u64) {
        let number = self.tally.advance(5);
        let text = format!("\"battery_voltage\":{}", (number + 1) as f64 / 1000.0);
        let holds = |path: &PathBuf| {
            std::fs::read(path).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(&text))
        };
        (eventually("the reading to be spooled", || self.spool_files().into_iter().find(holds)), number)
    }

    fn assert_state_never_went_back(&self) {
        let live = Tally::numbers(&self.observer, STATE);
        assert!(live.is_sorted(), "{live:?}");
    }
}

fn time(message: &Message) -> SystemTime {
    humantime::parse_rfc3339(message.json()["time"].as_str().expect("a time")).expect("RFC 3339")
}

#[test]
fn readings_of_an_outage_follow_the_live_state_with_their_own_times() {
    let site = Site::start(50, "");
    assert!(!site.agent.state_dir().join("spool").exists());
    site.cut();
    site.observer.wait_until(STATUS, "offline");
    let held_back = site.tally.advance(5)..site.wait_until_spooled().1;
    let mended = SystemTime::now();
    site.network.mend();
    let last = site.wait_until_live();
    site.wait_for_all(site.first..=last);

    site.assert_state_never_went_back();
    assert!(Tally::numbers(&site.observer, STATE).iter().all(|number| !held_back.contains(number)));
    let history = site.observer.messages(HISTORY);
    assert!(history.is_sorted_by_key(time) && history.is_sorted_by_key(Tally::number));
    assert!(time(&history[0]) < mended);
    let live = site.observer.wait_for(STATE, |state| time(state) > mended);
    assert!(live.at < history[0].at && site.observer.latest(STATUS).unwrap().at < history[0].at);
    eventually("an empty spool", || site.spool_files().is_empty().then_some(()));

    let newcomer = Observer::new(&site.broker);
    site.tally.wait_until_live(&newcomer, "test");
    assert!(newcomer.messages(HISTORY).iter().all(|message| !message.retained));
}

#[test]
fn half_open_connection_is_noticed_and_loses_nothing() {
    let site = Site::start(50, "keep_alive = \"5s\"");
    site.network.swallow();
    site.agent.wait_for_log("has stopped answering");
    site.wait_for_all(site.first..=site.wait_until_live());
    site.assert_state_never_went_back();
    site.observer.wait_until(STATUS, "online");
}

#[test]
fn frozen_broker_does_not_stop_polling() {
    let site = Site::start(50, "keep_alive = \"5s\"");
    site.broker.signal(Signal::SIGSTOP);
    site.agent.wait_for_log("has stopped answering");
    site.wait_until_spooled();
    site.broker.signal(Signal::SIGCONT);
    site.wait_for_all(site.first..=site.wait_until_live());
    site.assert_state_never_went_back();
    site.observer.wait_until(STATUS, "online");
}

#[test]
fn idle_connection_is_kept_alive() {
    let broker = Mosquitto::start();
    let observer = Observer::new(&broker);
    let agent = Agent::start(&broker, &format!("[mqtt]\nurl = {:?}\nkeep_alive = \"5s\"", broker.url()));
    observer.wait_until(STATUS, "online");
    // The broker would give up after one and a half times the keep-alive.
    std::thread::sleep(Duration::from_secs(10));
    assert_eq!(observer.messages(STATUS).len(), 1, "{}", agent.log());
}

#[test]
fn history_survives_a_kill_and_damage_costs_one_reading() {
    let mut site = Site::start(50, "");
    site.cut();
    site.tally.advance(10);
    let (file, last) = site.wait_until_spooled();
    site.agent.kill();
    let mut bytes = std::fs::read(&file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x10;
    bytes.extend([0; 100]);
    std::fs::write(&file, bytes).unwrap();

    site.network.mend();
    site.agent.restart();
    site.agent.wait_for_log(&format!("{} is damaged", file.display()));
    site.observer.wait_for(HISTORY, |message| Tally::number(message) == Some(last));
    assert_eq!(Tally::missing(&site.observer, "test", site.first..=last).len(), 1);
    eventually("the file to be set aside", || file.with_extension("damaged").exists().then_some(()));
}

#[test]
fn full_spool_keeps_the_newest_and_is_sent_at_a_pace() {
    let site = Site::start(1, "spool_size = \"64KiB\"");
    site.cut();
    let oldest = site.tally.advance(5);
    site.agent.wait_for_log("the spool is full");
    site.tally.advance(100);
    let sizes = site.spool_files().into_iter().filter_map(|file| Some(file.metadata().ok()?.len()));
    assert!(sizes.sum::<u64>() <= 64 << 10);
    site.network.mend();
    let last = site.wait_until_live();
    site.wait_for_all(last - 100..=last);
    let history = site.observer.messages(HISTORY);
    assert!(Tally::number(&history[0]).unwrap() > oldest);
    // 200 a second, with room for an observer that was kept waiting.
    let span = history[history.len() - 1].at - history[0].at;
    assert!(span > Duration::from_millis(history.len() as u64), "{} in {span:?}", history.len());
    assert_eq!(site.agent.log().matches("the spool is full").count(), 1);
}

#[test]
fn unwritable_spool_costs_history_only() {
    let site = Site::start(50, "");
    std::fs::write(site.agent.state_dir().join("spool"), "a file in the directory's place").unwrap();
    site.cut();
    site.agent.wait_for_log("History is lost until the disk is mended");
    site.network.mend();
    site.wait_until_live();
}

#[test]
fn command_sent_during_an_outage_is_not_replayed() {
    let site = Site::start(50, "");
    site.cut();
    site.observer.wait_until(STATUS, "offline");
    site.observer.publish("busloom/test/tally/relay/set", r#"{"value":true,"id":"early"}"#, false);
    site.observer.wait_for("busloom/test/tally/relay/set", |_| true);
    site.network.mend();
    site.wait_until_live();
    site.observer.set("tally", "relay", true);
    assert_eq!(site.observer.messages("busloom/test/tally/result").len(), 1);
}

#[test]
fn list_of_urls_fails_over() {
    let (mut main, spare) = (Mosquitto::start(), Mosquitto::start());
    let (at_main, at_spare) = (Observer::new(&main), Observer::new(&spare));
    let tally = Tally::start(Duration::from_millis(50));
    let urls = [format!("mqtt://127.0.0.1:{}", free_port()), main.url(), spare.url()];
    let agent = Agent::start(&main, &format!("[mqtt]\nurl = {urls:?}\n{}", tally.config()));
    tally.wait_until_live(&at_main, "test");
    agent.wait_for_log(&format!("{}: connection refused", urls[0]));
    assert!(!agent.state_dir().join("spool").exists() && at_spare.latest(STATUS).is_none());

    main.kill();
    tally.wait_until_live(&at_spare, "test");
    at_spare.wait_until(STATUS, "online");
    at_spare.discovery("tally", |_| true);
}
