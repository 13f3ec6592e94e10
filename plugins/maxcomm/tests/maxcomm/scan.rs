//! The probe.

use busloom_plugin_api::testing::Bench;

use crate::stand_in::{requests, seconds};

#[test]
fn it_finds_usual_addresses_by_asking_and_others_by_searching() {
    let first = ("SolarMax 3000S".to_owned(), r#"{"address":1}"#.to_owned());
    let far = ("SolarMax MaxMeteo".to_owned(), r#"{"address":123}"#.to_owned());
    for (stage, limit, found) in
        [("listen", 0, vec![]), ("ask", 3, vec![first.clone()]), ("search", 120, vec![first, far])]
    {
        let mut bench = Bench::new(busloom_maxcomm::descriptor()).paced();
        bench.simulate(
            r#"{"devices": [{"name": "a", "address": 1}, {"name": "b", "address": 123, "model": "meteo"}]}"#,
        );
        let probe = bench.probe(stage);
        assert!(bench.run_until(seconds(limit), |bench| bench.record(probe).done), "{stage}");
        assert_eq!(bench.record(probe).found, found);
        assert_eq!(requests(&bench, "64"), vec!["TYP"; bench.sent().len()]);
    }
}

#[test]
fn echo_and_noise_are_no_device() {
    let (mut bench, mut rng) = (Bench::new(busloom_maxcomm::descriptor()), fastrand::Rng::with_seed(4));
    bench.respond(move |request| request.iter().copied().chain((0..500).map(|_| rng.u8(..))).collect());
    let probe = bench.probe("ask");
    assert!(bench.run_until(seconds(3), |bench| bench.record(probe).done));
    assert_eq!(bench.record(probe).found, []);
}
