use std::f64::consts::{PI, TAU};

use busloom_plugin_api::host::Loaded;
use busloom_plugin_api::{Context, Descriptor, Driver, Entity, Plugin, Quantity, Setup};

use super::*;

/// An entity as it arrives through the C interface.
pub fn declaration(entity: Entity<'static>) -> Declaration {
    struct Idle;
    impl Driver for Idle {
        fn new(_: &Setup) -> Result<Idle, String> {
            Ok(Idle)
        }
        async fn run(&mut self, _: &Context) {}
    }
    let descriptor = Descriptor::new(Plugin::new::<Idle>("idle", "1", "").catalogue([entity]));
    Loaded::linked(descriptor)
        .and_then(|plugin| plugin.describe())
        .expect("a valid entity")
        .catalogue
        .remove(0)
}

pub fn at(seconds: f64) -> Time {
    Time::ZERO + Duration::from_secs_f64(1000.0 + seconds)
}

const VOLTAGE: Entity = Entity::number("voltage", "Voltage", Quantity::Voltage, 2);
const POWER: Entity = Entity::number("power", "Power", Quantity::Power, 1);
const IMPORT: Entity = Entity::energy_of("import", "Import", "power");
const EXPORT: Entity = Entity::energy_of_negative("export", "Export", "power");

fn device(totals: Totals, entities: &[Entity<'static>]) -> Device {
    let mut device = Device::new(at(0.0), "shunt".into(), String::new(), Duration::from_secs(1), totals);
    for entity in entities {
        device.declare(declaration(*entity)).expect("there is room");
    }
    device
}

/// Reports one value and says whether a state document follows.
fn report(device: &mut Device, seconds: f64, key: &str, value: impl Into<Value>, policy: &Policy) -> bool {
    assert_eq!(device.report(at(seconds), vec![(key.into(), value.into())], policy), None);
    let due = device.is_due(at(seconds));
    if due {
        device.published(at(seconds));
    }
    due
}

fn value(device: &Device, key: &str) -> Value {
    device.slot(key).expect("it is declared").value.clone()
}

#[test]
fn unchanged_state_is_published_at_least_once_a_minute() {
    let (mut device, policy) = (device(Totals::new(), &[VOLTAGE]), Policy::default());
    let published = (0..130).filter(|second| report(&mut device, (*second).into(), "voltage", 12.8, &policy));
    assert_eq!(Vec::from_iter(published), [0, 55, 110]);
}

#[test]
fn deadband_counts_from_the_published_value() {
    let mut device = device(Totals::new(), &[VOLTAGE]);
    let policy = Policy { deadband: [("voltage".into(), 0.1)].into(), ..Policy::default() };
    let published =
        [12.8, 12.85, 12.89, 12.9].map(|volts| report(&mut device, 1.0, "voltage", volts, &policy));
    assert_eq!(published, [true, false, false, true]);
}

#[test]
fn minimum_interval_delays_a_change_but_not_a_null() {
    let mut device = device(Totals::new(), &[VOLTAGE]);
    let policy = Policy { min_interval: Duration::from_secs(5), ..Policy::default() };
    assert!(report(&mut device, 0.0, "voltage", 12.8, &policy));
    assert!(!report(&mut device, 1.0, "voltage", 12.9, &policy));
    assert!(device.is_due(at(5.0)));
    assert!(report(&mut device, 2.0, "voltage", Value::Null, &policy));
}

#[test]
fn value_that_is_no_longer_refreshed_becomes_null() {
    let (mut device, policy) = (device(Totals::new(), &[VOLTAGE, POWER]), Policy::default());
    report(&mut device, 0.0, "voltage", 12.8, &policy);
    report(&mut device, 8.0, "power", 5.0, &policy);
    assert_eq!((device.expire(at(9.9)), value(&device, "voltage")), (None, 12.8.into()));
    assert_eq!(device.wake_at(), at(10.0));
    assert_eq!((device.expire(at(10.0)), value(&device, "voltage")), (None, Value::Null));
    assert!(device.is_due(at(10.0)));
    assert_eq!(device.expire(at(18.0)), Some(Duration::from_secs(10)));
}

#[test]
fn unfit_value_becomes_null_and_costs_no_other() {
    let (mut device, policy) = (device(Totals::new(), &[VOLTAGE, POWER]), Policy::default());
    for unfit in [f64::NAN.into(), f64::INFINITY.into(), 1e300.into(), "12".into(), true.into()] {
        report(&mut device, 0.0, "voltage", 12.8, &policy);
        let fault =
            device.report(at(1.0), vec![("voltage".into(), unfit), ("power".into(), 5.04.into())], &policy);
        assert!(fault.unwrap().contains("voltage"));
        assert_eq!((value(&device, "voltage"), value(&device, "power")), (Value::Null, 5.0.into()));
    }
}

#[test]
fn remembered_entity_stays_while_dark_and_goes_after_an_hour_online() {
    let (mut device, policy) = (device(Totals::new(), &[]), Policy::default());
    device.remember(Identity::default(), [VOLTAGE, POWER].map(declaration).map(Arc::new).into());
    device.expire(at(50_000.0));
    device.declare(declaration(POWER)).unwrap();
    for second in 50_000..53_620 {
        assert!(second > 53_600 || device.slots().len() == 2);
        report(&mut device, second.into(), "power", 1.0, &policy);
        device.expire(at(second.into()));
    }
    assert!(device.slot("voltage").is_none() && device.slot("power").is_some());
}

#[test]
fn a_days_energy_is_within_a_thousandth_of_the_exact_integral() {
    // 3 kW × sin with a period of an hour: each direction gets 3 kW × 24 h / π.
    let (mut device, policy) = (device(Totals::new(), &[POWER, IMPORT, EXPORT]), Policy::default());
    let mut random = fastrand::Rng::with_seed(3);
    let mut seconds = 0.0;
    while seconds <= 86_400.0 {
        report(&mut device, seconds, "power", 3000.0 * (seconds / 3600.0 * TAU).sin(), &policy);
        seconds += 0.5 + random.f64() * 5.0;
    }
    for total in device.totals().values() {
        assert!((total / (72.0 / PI) - 1.0).abs() < 0.001, "{total}");
    }
    assert_eq!(device.totals().len(), 2);
}

#[test]
fn gap_in_readings_adds_no_energy() {
    let (mut device, policy) = (device(Totals::new(), &[POWER, IMPORT]), Policy::default());
    let readings =
        [(0.0, Some(3600.0)), (1.0, Some(3600.0)), (60.0, Some(3600.0)), (61.0, None), (62.0, Some(3600.0))];
    for (seconds, watts) in readings {
        report(&mut device, seconds, "power", watts, &policy);
    }
    device.go_offline("unplugged".into());
    report(&mut device, 63.0, "power", 3600.0, &policy);
    assert_eq!(device.totals()["import"], 0.001);
}

#[test]
fn energy_is_published_only_once_it_is_saved() {
    let (mut device, policy) = (device([("import".into(), 7.0)].into(), &[POWER, IMPORT]), Policy::default());
    report(&mut device, 0.0, "power", 3600.0, &policy);
    report(&mut device, 5.0, "power", 3600.0, &policy);
    let totals = device.totals();
    report(&mut device, 9.0, "power", 3600.0, &policy);
    assert_eq!(value(&device, "import"), 7.0.into());
    device.saved(at(9.0), &totals);
    assert_eq!(value(&device, "import"), 7.005.into());
    assert!(device.is_due(at(9.0)) && device.has_unsaved_energy());
}
