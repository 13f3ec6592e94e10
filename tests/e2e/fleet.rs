//! Many agents on a clustered broker.

use std::time::Duration;

use busloom_tests::{Agent, Nats, Observer, Tally, eventually};

#[test]
fn twenty_agents_ride_out_the_death_of_a_cluster_node() {
    let mut nodes = Nats::cluster();
    let observer = Observer::connect(nodes[0].port, None);
    let start = |index: usize| {
        let (name, tally) = (format!("site{index}"), Tally::start(Duration::from_millis(500)));
        let mut urls = Vec::from_iter(nodes.iter().map(Nats::url));
        urls.rotate_left(index % 3);
        let mut agent =
            Agent::prepare("", &format!("name = {name:?}\n[mqtt]\nurl = {urls:?}\n{}", tally.config()));
        agent.restart();
        (name, tally, agent)
    };
    let sites = Vec::from_iter((0..20).map(start));
    let all_live = || {
        // Each wait is for a fresh reading, so they are made side by side.
        std::thread::scope(|scope| {
            let waits = sites.iter().map(|(name, tally, _)| {
                scope.spawn(|| {
                    let number = tally.wait_until_live(&observer, name);
                    observer.wait_until(&format!("busloom/{}/status", *name), "online");
                    number
                })
            });
            Vec::from_iter(Vec::from_iter(waits).into_iter().map(|wait| wait.join().expect("it is live")))
        })
    };
    let before = all_live();

    let doomed = nodes.remove(2);
    let served = format!("connected to {}", doomed.url());
    let moved = sites.iter().filter(|(_, _, agent)| agent.log().contains(&served)).count();
    assert!(moved > 0);
    drop(doomed);
    let killed = std::time::Instant::now();

    sites[0].1.advance(2);
    let after = all_live();
    println!("{moved} agents moved; all were live after {:?}", killed.elapsed());
    for (index, (name, _, agent)) in sites.iter().enumerate() {
        let missing = || Tally::missing(&observer, name, before[index]..=after[index]);
        eventually(&format!("every reading of {name}"), || missing().is_empty().then_some(()));
        assert!(Tally::numbers(&observer, &format!("busloom/{name}/tally/state")).is_sorted());
        observer.publish(&format!("busloom/{name}/tally/relay/set"), "on", false);
        observer.wait_for(&format!("busloom/{name}/tally/result"), |_| true);
        assert!(!agent.log().contains("another agent"), "{}", agent.log());
    }
    assert_eq!(observer.messages("busloom/+/tally/result").len(), 20);
}
