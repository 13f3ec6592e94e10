use busloom_plugin_api::host::{Action, Line, Write};
use busloom_plugin_api::{Cause, Entity, Parity, Quantity};

use super::*;
use crate::config::{DeviceConfig, Display};
use crate::device::tests::{at, declaration};
use crate::equipment::Equipment;
use crate::link::{Address, LinkConfig};
use crate::store::Totals;

const LIMIT: Entity = Entity::number("limit", "Limit", Quantity::Current, 1).setting().range(0.0, 20.0);
pub const ENTITIES: &[Entity] = &[
    Entity::number("voltage", "Voltage", Quantity::Voltage, 2),
    LIMIT,
    LIMIT.called("stored", "Stored").wears_flash(),
    LIMIT.called("grid_code", "Grid code").dangerous(),
    LIMIT.called("absorption", "Absorption").needs_limits(),
    Entity::choice("mode", "Mode", &[(1, "charger_only"), (4, "off")]).setting(),
    Entity::boolean("relay", "Relay").setting(),
    Entity::button("synchronize", "Synchronize"),
    Entity::number("setpoint", "Setpoint", Quantity::Power, 0)
        .range(-5000.0, 5000.0)
        .held(Some(0.0), Duration::from_secs(2)),
];

pub fn config(policy: Policy) -> DeviceConfig {
    let line = Line { bit_rate: 9600, data_bits: 8, parity: Parity::None, stop_bits: 1 };
    DeviceConfig {
        key: "inverter".into(),
        driver: "any".into(),
        link: LinkConfig { address: Address::Serial("/dev/null".into()), line, rs485: false },
        interval: Duration::from_secs(1),
        options: "{}".into(),
        policy,
        display: Display::default(),
    }
}

pub fn writable() -> Policy {
    Policy { ordinary_writable: true, ..Policy::default() }
}

/// Equipment whose driver is the test.
struct Stand {
    equipment: Equipment,
    seconds: f64,
    /// How the driver answers; `None` leaves the command open.
    answer: Option<Status>,
    writes: Vec<Write>,
}

impl Stand {
    fn new(policy: Policy) -> Stand {
        let watchers = Watchers { grace: Duration::from_secs(60), ..Watchers::default() };
        let mut equipment = Equipment::new(config(policy), Control::new(Budget::default(), watchers));
        let interval = equipment.config.interval;
        equipment.devices.push(Device::new(
            at(0.0),
            "inverter".into(),
            String::new(),
            interval,
            Totals::new(),
        ));
        let mut stand =
            Stand { equipment, seconds: 0.0, answer: Some(Status::Confirmed), writes: Vec::new() };
        stand.start_driver();
        stand
    }

    /// Past the safe value that a start brings.
    fn settled(policy: Policy) -> Stand {
        let mut stand = Stand::new(policy);
        stand.writes.clear();
        stand
    }

    fn start_driver(&mut self) {
        self.equipment.connect(self.now());
        for entity in ENTITIES {
            self.act(Action::Declare { child: String::new(), entity: declaration(*entity).into() });
        }
        self.report();
    }

    fn now(&self) -> Time {
        at(self.seconds)
    }

    fn act(&mut self, action: Action) {
        self.equipment.act(self.now(), 0, action);
        self.advance();
    }

    fn report(&mut self) {
        self.act(Action::Report { child: String::new(), readings: vec![("stored".into(), 10.0.into())] });
    }

    fn advance(&mut self) {
        if let Some(write) = self.equipment.advance(self.now()) {
            self.writes.push(write);
            self.answer.into_iter().for_each(|status| self.finish(status));
        }
    }

    fn finish(&mut self, status: Status) {
        let id = self.writes.last().expect("a write is open").id;
        self.act(Action::Finish { id, outcome: Outcome::new(status, "") });
    }

    /// Lets whole seconds pass while the device reports.
    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.seconds += 1.0;
            self.report();
            assert!(self.equipment.control.wake_at(&self.equipment.devices) > self.now(), "it would spin");
        }
    }

    fn set(&mut self, key: &str, payload: &str) {
        self.equipment.command(self.now(), 0, key, Request::parse(payload.as_bytes()));
        self.advance();
    }

    fn verdicts(&mut self) -> Vec<(Status, String)> {
        let verdicts = self.equipment.control.take_verdicts().into_iter();
        verdicts.map(|verdict| (verdict.status, verdict.reason.unwrap_or_default())).collect()
    }

    fn written(&mut self) -> Vec<(Cause, Value)> {
        self.writes.drain(..).map(|write| (write.cause, write.value)).collect()
    }

    #[track_caller]
    fn assert_refuses(&mut self, key: &str, payload: &str, reason: &str) {
        self.set(key, payload);
        let verdicts = self.verdicts();
        assert!(
            matches!(&verdicts[..], [(Status::Refused, given)] if given.contains(reason)),
            "{verdicts:?}"
        );
        assert_eq!(self.written(), []);
    }

    fn holding() -> Stand {
        let mut stand = Stand::settled(writable());
        stand.set("setpoint", "800");
        assert_eq!((stand.written().len(), stand.verdicts().len()), (1, 1));
        stand
    }

    /// The safe value was the last thing written, nothing follows it, and a result says why.
    #[track_caller]
    fn assert_released(&mut self, reason: &str) {
        assert_eq!(self.written().pop(), Some((Cause::Release, 0.0.into())));
        let verdicts = self.verdicts();
        assert!(
            verdicts.iter().any(|(_, given)| given.starts_with(&format!("hold ended: {reason}"))),
            "{verdicts:?}"
        );
        self.run(100);
        assert_eq!(self.written(), []);
    }
}

#[test]
fn nothing_is_writable_by_default_not_even_a_safe_value() {
    let mut stand = Stand::new(Policy::default());
    stand.assert_refuses("limit", "5", "read-only");
    stand.assert_refuses("setpoint", "0", "read-only");
}

#[test]
fn bad_commands_are_refused_with_their_cause() {
    let mut stand = Stand::settled(Policy { limits: [("stored".into(), (2.0, 50.0))].into(), ..writable() });
    for (key, payload, reason) in [
        ("voltage", "12", "a reading"),
        ("limt", "5", "the nearest is limit"),
        ("grid_code", "5", "dangerous"),
        ("absorption", "5", "limits.absorption"),
        ("limit", "20.1", "outside the range 0 to 20 A"),
        ("stored", "1", "outside the range 2 to 20 A"),
        ("limit", "2.345", "not a multiple of 0.1"),
        ("limit", "1,5", "not a number"),
        ("limit", "NaN", "not a number"),
        ("limit", "true", "not a number"),
        ("limit", "null", "not a number"),
        ("limit", " ", "empty"),
        ("limit", r#"{"value": 5"#, "not valid JSON"),
        ("limit", r#"{"id": 1}"#, "no \"value\""),
        ("limit", r#"{"value": 5, "for": "1m"}"#, "not a held setpoint"),
        ("setpoint", r#"{"value": 5, "fro": "1m"}"#, "unknown field \"fro\""),
        ("setpoint", r#"{"value": 5, "for": -1}"#, "must be a time"),
        ("setpoint", r#"{"value": 5, "for": "0s"}"#, "must be a time"),
        ("mode", "4", "not one of: charger_only, off"),
        ("relay", "2", "neither ON nor OFF"),
        ("synchronize", "OFF", "takes PRESS"),
        ("limit", &"1".repeat(1025), "the limit is 1024"),
    ] {
        stand.assert_refuses(key, payload, reason);
    }
}

#[test]
fn values_are_taken_as_people_and_programs_write_them() {
    let policy = Policy {
        writable: vec!["grid_code".into()],
        limits: [("absorption".into(), (1.0, 9.0))].into(),
        ..writable()
    };
    let mut stand = Stand::settled(policy);
    for (key, payload, value) in [
        ("limit", "\u{feff} 7.3\r\n", Value::from(7.3)),
        ("limit", r#"{"value": "0.30000000000000004", "id": 7}"#, 0.3.into()),
        ("grid_code", "5", 5.0.into()),
        ("absorption", "9", 9.0.into()),
        ("mode", "Charger only", 1.0.into()),
        ("relay", "ON", true.into()),
        ("relay", r#"{"value": false}"#, false.into()),
        ("synchronize", "PRESS", Value::Null),
    ] {
        stand.set(key, payload);
        assert_eq!(stand.written(), [(Cause::User, value)], "{payload}");
    }
}

#[test]
fn any_payload_gets_one_verdict_and_only_values_in_range_are_written() {
    let pieces = [
        "{",
        "}",
        "\"value\"",
        "\"for\"",
        "\"id\"",
        ":",
        ",",
        "1",
        "9",
        ".",
        "-",
        "e",
        "\"",
        "null",
        "é",
        "s",
        "[",
    ];
    let (mut stand, mut random) = (Stand::settled(writable()), fastrand::Rng::with_seed(1));
    for _ in 0..5000 {
        let payload = String::from_iter((0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]));
        stand.seconds += 0.001;
        stand.set("limit", &payload);
        assert_eq!(stand.verdicts().len(), 1);
        assert!(stand.written().iter().all(|(_, value)| (0.0..=20.0).contains(&value.number().unwrap())));
    }
}

#[test]
fn in_a_burst_the_last_value_wins() {
    let mut stand = Stand::settled(writable());
    stand.answer = None;
    ["1", "2", "3", "4"].into_iter().for_each(|amps| stand.set("limit", amps));
    stand.finish(Status::Confirmed);
    stand.finish(Status::Confirmed);
    assert_eq!(stand.written(), [(Cause::User, 1.0.into()), (Cause::User, 4.0.into())]);
    let superseded = (Status::Refused, "superseded by a later command".to_owned());
    let confirmed = (Status::Confirmed, String::new());
    assert_eq!(stand.verdicts(), [superseded.clone(), superseded, confirmed.clone(), confirmed]);
}

#[test]
fn command_is_neither_queued_for_an_absent_device_nor_run_late() {
    let mut stand = Stand::settled(writable());
    stand.answer = None;
    stand.set("limit", "1");
    stand.set("relay", "ON");
    stand.run(10);
    assert_eq!(stand.verdicts(), [(Status::Refused, "the device was busy for too long".into())]);
    stand.set("mode", "off");
    stand.equipment.driver_ended(stand.now(), "it crashed");
    stand.equipment.lose(stand.now(), "it crashed");
    assert_eq!(
        Vec::from_iter(stand.verdicts().into_iter().map(|(status, _)| status)),
        [Status::Refused, Status::Unknown]
    );
    assert_eq!(stand.written().len(), 1);
    stand.assert_refuses("limit", "1", "offline: it crashed");
    stand.answer = Some(Status::Confirmed);
    stand.start_driver();
    assert_eq!(stand.written(), [(Cause::Release, 0.0.into())]);
}

#[test]
fn flood_of_commands_is_refused_except_for_a_safe_value() {
    let mut stand = Stand::holding();
    (1..MAX_COMMANDS_A_SECOND).for_each(|_| stand.set("limit", "1"));
    let _ = (stand.written(), stand.verdicts());
    stand.assert_refuses("limit", "1", "commands in one second");
    stand.set("setpoint", "0");
    assert_eq!(stand.written(), [(Cause::User, 0.0.into())]);
}

#[test]
fn flash_is_not_rewritten_with_its_value_and_has_a_daily_budget() {
    let mut stand = Stand::settled(Policy { write_budget: 2, ..writable() });
    stand.set("stored", "10");
    assert_eq!((stand.written(), stand.verdicts()[0].0), (vec![], Status::Confirmed));
    stand.set("stored", "11");
    stand.set("stored", "12");
    assert_eq!((stand.written().len(), stand.verdicts().len()), (2, 2));
    stand.assert_refuses("stored", "13", "2 writes of the day");

    stand.equipment.control.budget =
        Budget::resume(stand.now(), stand.equipment.control.budget.spent(stand.now()));
    stand.assert_refuses("stored", "13", "allowed in 1440 min");
    stand.seconds += 86_400.0;
    stand.report();
    stand.set("stored", "13");
    assert_eq!(stand.written().len(), 1);
}

#[test]
fn value_is_unknown_after_a_write_that_got_no_answer() {
    let mut stand = Stand::settled(writable());
    stand.answer = Some(Status::Unknown);
    stand.set("stored", "11");
    assert_eq!(stand.equipment.devices[0].slot("stored").unwrap().value, Value::Null);
}

#[test]
fn safe_value_is_written_at_start_and_tried_until_it_is_taken() {
    let mut stand = Stand::new(writable());
    assert_eq!(stand.written(), [(Cause::Release, 0.0.into())]);
    stand.equipment.lose(stand.now(), "unplugged");
    stand.answer = Some(Status::Unknown);
    stand.run(4);
    stand.answer = Some(Status::Confirmed);
    stand.run(100);
    assert_eq!(stand.written(), vec![(Cause::Release, Value::from(0.0)); 4]);
}

#[test]
fn held_value_is_refreshed_until_its_time_runs_out() {
    let mut stand =
        Stand::settled(Policy { limits: [("setpoint".into(), (100.0, 900.0))].into(), ..writable() });
    stand.set("setpoint", r#"{"value": 800, "for": "7s"}"#);
    stand.run(6);
    assert_eq!(stand.written()[1..], vec![(Cause::Refresh, Value::from(800.0)); 3]);
    stand.run(1);
    stand.assert_released("its time ran out");
}

#[test]
fn commanding_the_safe_value_or_null_ends_a_hold() {
    for payload in ["0", "null"] {
        let mut stand = Stand::holding();
        stand.set("setpoint", payload);
        stand.run(10);
        assert_eq!(stand.written(), [(Cause::User, 0.0.into())]);
    }
}

#[test]
fn hold_ends_when_the_broker_stays_away() {
    let mut stand = Stand::holding();
    let watchers = stand.equipment.control.watchers;
    for away in [Some(at(0.0)), None, Some(at(118.0))] {
        stand.equipment.control.watch(Watchers { broker_away: away, ..watchers });
        stand.run(59);
        assert_eq!(stand.equipment.control.holds().len(), 1);
    }
    stand.run(1);
    stand.assert_released("the broker was unreachable");
}

#[test]
fn hold_ends_when_home_assistant_stays_offline() {
    let mut stand = Stand::holding();
    for away in [Some(at(0.0)), None, Some(at(118.0))] {
        stand.equipment.control.home_assistant_away(away);
        stand.run(59);
        assert_eq!(stand.equipment.control.holds().len(), 1);
    }
    stand.run(1);
    stand.assert_released("Home Assistant was offline");
}

#[test]
fn hold_ends_when_the_agent_stops_even_if_its_command_is_still_under_way() {
    let mut stand = Stand::settled(writable());
    stand.answer = None;
    stand.set("setpoint", "800");
    stand.equipment.control.bar("the agent is stopping");
    stand.finish(Status::Confirmed);
    assert!(!stand.equipment.control.is_settled());
    stand.finish(Status::Confirmed);
    assert!(stand.equipment.control.is_settled());
    stand.assert_released("the agent is stopping");
}

#[test]
fn hold_ends_when_the_driver_starts_again() {
    let mut stand = Stand::holding();
    stand.equipment.driver_ended(stand.now(), "it crashed");
    stand.equipment.lose(stand.now(), "it crashed");
    stand.advance();
    stand.start_driver();
    stand.assert_released("the driver ended");
}

#[test]
fn hold_is_not_replayed_after_the_link_reopens() {
    let mut stand = Stand::holding();
    stand.equipment.control.disconnect("the link closed");
    stand.advance();
    stand.equipment.connect(stand.now());
    stand.advance();
    stand.assert_released("the link closed");
}

#[test]
fn device_that_falls_silent_is_sent_the_safe_value_at_once() {
    let mut stand = Stand::holding();
    stand.seconds += 10.0;
    stand.advance();
    assert_eq!(stand.written(), [(Cause::Release, 0.0.into())]);
    assert_eq!(stand.verdicts()[0].1, "hold ended: the device went offline");
}

#[test]
fn hold_survives_an_unanswered_refresh_but_not_a_refused_one() {
    let mut stand = Stand::holding();
    stand.answer = Some(Status::Unknown);
    stand.run(2);
    stand.answer = None;
    stand.run(2);
    assert_eq!(stand.written(), vec![(Cause::Refresh, Value::from(800.0)); 2]);
    stand.answer = Some(Status::Confirmed);
    let id = stand.equipment.control.last_id;
    stand.act(Action::Finish { id, outcome: Outcome::refused("another controller") });
    stand.assert_released("a refresh did not succeed: another controller");
}

#[test]
fn steady_commands_cannot_starve_a_refresh() {
    let mut stand = Stand::holding();
    stand.answer = None;
    for _ in 0..6 {
        stand.set("limit", "1");
        stand.set("relay", "ON");
        stand.run(1);
        stand.finish(Status::Confirmed);
    }
    assert!(stand.written().contains(&(Cause::Refresh, 800.0.into())));
}

#[test]
fn time_in_capital_letters_is_minutes_and_not_months() {
    assert_eq!(Request::parse(br#"{"value": 1, "for": "10M"}"#).duration, Some(Duration::from_secs(600)));
}

#[test]
fn value_is_not_written_once_its_time_is_over() {
    let mut stand = Stand::settled(writable());
    stand.answer = None;
    stand.set("limit", "1");
    stand.set("setpoint", r#"{"value": 800, "for": "2s"}"#);
    stand.run(3);
    stand.finish(Status::Confirmed);
    assert_eq!(stand.written(), [(Cause::User, 1.0.into())]);
}

#[test]
fn safe_value_is_not_undone_by_an_earlier_command_for_a_child_or_the_parent() {
    for (earlier, later) in [(1, 0), (0, 1)] {
        let mut stand = Stand::settled(writable());
        let child =
            Device::new(at(0.0), "inverter_unit".into(), "unit".into(), Duration::ZERO, Totals::new());
        stand.equipment.devices.push(child);
        let setpoint = declaration(ENTITIES[ENTITIES.len() - 1]).into();
        stand.equipment.act(at(0.0), 1, Action::Declare { child: "unit".into(), entity: setpoint });
        stand.equipment.act(at(0.0), 1, Action::Report { child: "unit".into(), readings: Vec::new() });
        stand.answer = None;
        stand.advance();
        stand.equipment.command(at(0.0), earlier, "setpoint", Request::parse(b"800"));
        stand.equipment.command(at(0.0), later, "setpoint", Request::parse(b"0"));
        stand.answer = Some(Status::Confirmed);
        stand.finish(Status::Confirmed);
        stand.run(5);
        assert_eq!(stand.written(), [(Cause::Release, 0.0.into()), (Cause::User, 0.0.into())]);
    }
}

#[test]
fn value_that_was_countermanded_does_not_come_back() {
    let mut stand = Stand::settled(writable());
    stand.answer = None;
    ["800", "0", "500"].into_iter().for_each(|watts| stand.set("setpoint", watts));
    [Status::Confirmed, Status::Confirmed, Status::Refused]
        .into_iter()
        .for_each(|status| stand.finish(status));
    stand.run(9);
    assert_eq!(
        stand.written(),
        [(Cause::User, 800.0.into()), (Cause::Release, 0.0.into()), (Cause::User, 500.0.into())]
    );
}

#[test]
fn stop_waits_until_the_safe_value_is_taken() {
    let mut stand = Stand::holding();
    stand.answer = Some(Status::Unknown);
    stand.equipment.control.bar("the agent is stopping");
    stand.advance();
    assert!(!stand.equipment.control.is_settled());
    stand.answer = Some(Status::Confirmed);
    stand.run(1);
    assert!(stand.equipment.control.is_settled());
    assert_eq!(stand.written(), vec![(Cause::Release, Value::from(0.0)); 2]);
}

#[test]
fn safe_value_that_waits_when_the_device_falls_silent_is_still_sent() {
    let mut stand = Stand::holding();
    stand.answer = None;
    stand.run(2);
    stand.set("setpoint", "0");
    stand.equipment.lose(stand.now(), "no answer");
    stand.finish(Status::Unknown);
    assert_eq!(stand.written().pop(), Some((Cause::Release, 0.0.into())));
}

#[test]
fn declarations_cannot_fill_the_memory() {
    let mut stand = Stand::settled(writable());
    let choices = Vec::from_iter((0..512).map(|code| (code, format!("{code:064}"))));
    for number in 0..400 {
        let entity =
            Declaration { key: format!("big_{number}"), choices: choices.clone(), ..declaration(LIMIT) };
        stand.act(Action::Declare { child: String::new(), entity: entity.into() });
    }
    assert!((200..320).contains(&stand.equipment.devices[0].slots().len()));
}
