use tempfile::TempDir;

use super::*;
use crate::mqtt::discovery::Platform;

fn counters(sequence: u64, kwh: f64) -> Counters {
    let totals = [("inverter".into(), [("import".into(), kwh)].into())].into();
    Counters { sequence, totals, ..Counters::default() }
}

/// The files beside this one are as format 1 was written, and must never be edited.
#[test]
fn format_1_opens_whole() {
    let dir = TempDir::new().unwrap();
    let frozen = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store/format-1");
    fs::create_dir(dir.path().join("devices")).unwrap();
    for file in ["format", "name", "retained.json", "counters.1", "devices/inverter.json"] {
        fs::copy(frozen.join(file), dir.path().join(file)).unwrap();
    }
    let store = Store::open(dir.path()).unwrap();
    assert_eq!((store.settle_name(None), store.device_keys()), ("garage".into(), vec!["inverter".into()]));
    assert!(store.retained().contains("busloom/garage/status"));
    assert_eq!(store.counters().totals, counters(1, 12.5).totals);
    assert_eq!(
        store.counters().flash_writes["inverter"]["inverter/mode"],
        Spent { writes: 3, seconds_left: 600 }
    );
    let device = store.device("inverter").unwrap().devices.remove(0);
    assert_eq!(
        (device.identity.model.as_str(), &device.announced),
        ("Example", &vec![("setpoint".into(), Platform::Number)])
    );
    assert_eq!(device.entities[0].safe_value(), Some(0.0.into()));
    assert_eq!(device.entities[0].check(), Ok(()));
}

#[test]
fn newer_format_is_refused_untouched() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("format"), "2\n").unwrap();
    assert!(Store::open(dir.path()).unwrap_err().contains("has format 2"));
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
}

#[test]
fn second_agent_on_one_directory_is_refused() {
    let dir = TempDir::new().unwrap();
    let _first = Store::open(dir.path()).unwrap();
    assert!(Store::open(dir.path()).unwrap_err().contains("another busloom"));
    assert!(is_locked(dir.path()));
}

#[test]
fn write_of_the_counters_torn_anywhere_leaves_the_previous_ones_or_the_new() {
    let dir = TempDir::new().unwrap();
    let store = Store::open(dir.path()).unwrap();
    let path = dir.path().join("counters.1");
    store.save_counters(&counters(1, 1.5)).unwrap();
    store.save_counters(&counters(2, 2.5)).unwrap();
    let old = fs::read(&path).unwrap();
    store.save_counters(&counters(3, 31.25)).unwrap();
    let new = fs::read(&path).unwrap();
    assert_eq!(old.len(), new.len());
    for cut in 0..=new.trim_ascii().len() {
        fs::write(&path, [&new[..cut], &old[cut..]].concat()).unwrap();
        assert_eq!(
            store.counters(),
            if cut < new.trim_ascii().len() { counters(2, 2.5) } else { counters(3, 31.25) }
        );
    }
}

#[test]
fn damaged_file_is_set_aside() {
    let dir = TempDir::new().unwrap();
    let store = Store::open(dir.path()).unwrap();
    fs::write(dir.path().join("devices/shunt.json"), "{\"driver\":\0\0").unwrap();
    assert_eq!(store.device("shunt"), None);
    assert!(dir.path().join("devices/shunt.json.damaged").exists() && store.device_keys().is_empty());
}

#[test]
fn directory_that_cannot_be_written_does_not_stop_the_agent() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("file"), "").unwrap();
    let store = Store::open(&dir.path().join("file/state")).unwrap();
    assert_eq!((store.settle_name(Some("garage")), store.counters()), ("garage".into(), Counters::default()));
    assert!(store.save_counters(&counters(1, 1.0)).is_err());
}
