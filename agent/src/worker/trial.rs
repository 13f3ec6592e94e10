//! The trials of `busloom plugin check`. Each runs in a worker of its own, on the bench's virtual time.

mod stand;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use busloom_plugin_api::host::{Declaration, Loaded};
use busloom_plugin_api::testing::{Bench, Direction, Packet};
use busloom_plugin_api::{Cause, Kind, Status, Value};
use serde::{Deserialize, Serialize};

use self::stand::{Stand, damage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Trial {
    Silence,
    Readings,
    SplitInput,
    Noise,
    LinkLoss,
    Commands,
    Stop,
    Probe,
}

/// What is on the link, as each instance's JSON options.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Case {
    pub drivers: Vec<String>,
    pub simulator: Option<String>,
}

type Verdict = Result<(), String>;

fn require(kept: bool, fault: impl FnOnce() -> String) -> Verdict {
    if kept { Ok(()) } else { Err(fault()) }
}

impl Trial {
    pub(super) fn run(self, plugin: Loaded, case: &Case) -> Verdict {
        let stand = || Stand::new(Bench::of(plugin), case);
        let trial = || match self {
            Trial::Silence => {
                silence(Stand::new(Bench::of(plugin), &Case { simulator: None, ..case.clone() }))
            }
            Trial::Readings => readings(stand()),
            Trial::SplitInput => split_input(stand(), Stand::new(Bench::of(plugin).paced(), case)),
            Trial::Noise => noise(stand()),
            Trial::LinkLoss => link_loss(stand()),
            Trial::Commands => commands(stand()),
            Trial::Stop => stop(stand(), stand()),
            Trial::Probe => probe(plugin),
        };
        // The bench panics where a plugin breaks a rule of the interface.
        catch_unwind(AssertUnwindSafe(trial)).unwrap_or_else(|panic| {
            let message = panic.downcast_ref::<String>().map(String::as_str);
            Err(message.or(panic.downcast_ref().copied()).unwrap_or("it broke a rule").into())
        })
    }
}

fn silence(mut stand: Stand) -> Verdict {
    stand.bench.run(stand.patience());
    let invented = stand.known_keys().into_iter().next();
    invented.map_or(Ok(()), |key| Err(format!("it reported a value for {key} although nothing arrived")))
}

fn readings(mut stand: Stand) -> Verdict {
    stand.expect_report("from its own simulator")?;
    stand.bench.run(Duration::from_secs(20));
    let catalogue = &stand.bench.description().catalogue;
    let listed = |key: &str| catalogue.is_empty() || catalogue.iter().any(|entity| entity.key == key);
    stand.declared().iter().try_for_each(|(_, _, entity)| {
        require(listed(&entity.key), || format!("it declared {}, which its catalogue lacks", entity.key))
    })
}

/// `paced` gets its bytes one at a time.
fn split_input(mut whole: Stand, mut paced: Stand) -> Verdict {
    if !whole.simulated {
        paced.make_noise(300);
        return Ok(());
    }
    whole.expect_report("from its own simulator")?;
    let wanted = whole.known_keys();
    for _ in 0..paced.patience().as_secs() {
        paced.bench.run(Duration::from_secs(1));
        if wanted.is_subset(&paced.known_keys()) {
            break;
        }
    }
    let missing = wanted.difference(&paced.known_keys()).next().cloned();
    missing.map_or(Ok(()), |key| Err(format!("{key} gets no value when bytes arrive one at a time")))
}

fn noise(mut stand: Stand) -> Verdict {
    stand.make_noise(2000);
    if !stand.simulated {
        return Ok(());
    }
    // Damaged frames get much further into a parser than random bytes do.
    let mut random = stand.random.fork();
    stand.bench.tamper(move |direction, packet| {
        if direction == Direction::ToDriver && random.bool() {
            damage(&mut random, packet)
        } else {
            Some(packet)
        }
    });
    stand.bench.run(Duration::from_secs(60));
    stand.bench.tamper(|_, packet: Packet| Some(packet));
    stand.expect_report("once the noise was over")
}

fn link_loss(mut stand: Stand) -> Verdict {
    let sent =
        |bench: &Bench| bench.traffic().iter().filter(|sent| sent.direction == Direction::ToDevice).count();
    for round in 0..20 {
        stand.pause(3000);
        let harmless = stand.settings().into_iter().filter(|(_, _, entity)| !entity.dangerous);
        let interrupted = stand.random.choice(harmless.collect::<Vec<_>>()).filter(|_| round % 2 == 1);
        if let Some((driver, key, entity)) = &interrupted {
            let value = stand.bench.value(*driver, key).number().map(Value::from);
            stand.bench.begin_command(
                *driver,
                key,
                value.unwrap_or(edge_values(entity).remove(0)),
                Cause::User,
            );
        }
        let before = sent(&stand.bench);
        stand.bench.set_link(false);
        if let Some((driver, ..)) = interrupted {
            stand.bench.outcome(driver);
        }
        stand.pause(3000);
        require(sent(&stand.bench) == before, || "it sent something while the link was closed".into())?;
        stand.bench.set_link(true);
    }
    if stand.simulated { stand.expect_report("once the link was back") } else { Ok(()) }
}

/// The values that the agent lets through at either end of a setting's range.
fn edge_values(entity: &Declaration) -> Vec<Value> {
    match entity.kind {
        Kind::Number => vec![entity.max.into(), entity.min.into()],
        Kind::Boolean => vec![true.into(), false.into()],
        Kind::Choice => entity.choices.iter().take(8).map(|(code, _)| (*code as f64).into()).collect(),
        _ => vec![Value::Null],
    }
}

fn commands(mut stand: Stand) -> Verdict {
    stand.bench.run(Duration::from_secs(10));
    // The agent remembers entities and children from earlier runs, so a driver can meet unknown ones.
    let driver = stand.drivers[0];
    let of_child = stand.settings().into_iter().find(|(_, key, _)| key.contains('/'));
    let of_absent_child = of_child
        .map(|(_, _, entity)| (format!("no_such_child/{}", entity.key), edge_values(&entity).remove(0)));
    let unknown = [Value::Null, 1.0.into(), true.into()].map(|value| ("no_such_key".to_owned(), value));
    for (key, value) in unknown.into_iter().chain(of_absent_child) {
        let status = stand.bench.command(driver, &key, value).status;
        require(status == Status::Refused, || {
            format!("a command for {key} ended as {}, not refused", status.word())
        })?;
    }
    for (driver, key, entity) in stand.settings() {
        let user = edge_values(&entity).into_iter().map(|value| (value, Cause::User));
        let held = entity
            .safe_value()
            .map(|safe| [(edge_values(&entity).remove(0), Cause::Refresh), (safe, Cause::Release)]);
        for (value, cause) in user.chain(held.into_iter().flatten()) {
            stand.bench.begin_command(driver, &key, value, cause);
            let status = stand.bench.outcome(driver).status;
            require(stand.simulated || status != Status::Confirmed, || {
                format!("a command for {key} was confirmed although nothing answered")
            })?;
            stand.pause(200);
        }
    }
    Ok(())
}

fn stop(open: Stand, mut closed: Stand) -> Verdict {
    closed.bench.set_link(false);
    for mut stand in [open, closed] {
        stand.pause(5000);
        stand.drivers.iter().for_each(|driver| stand.bench.stop(*driver));
    }
    Ok(())
}

fn probe(plugin: Loaded) -> Verdict {
    for (stage, limit) in [("listen", Duration::from_millis(2500)), ("ask", Duration::from_secs(3))] {
        let mut bench = Bench::of(plugin);
        let probe = bench.probe(stage);
        let done = bench.run_until(limit, |bench| bench.record(probe).done);
        require(done, || format!("the stage {stage} took longer than {} s", limit.as_secs_f32()))?;
        require(bench.record(probe).found.is_empty(), || "it found a device on a silent link".into())?;
        require(stage != "listen" || bench.traffic().is_empty(), || {
            "it sent something while listening".into()
        })?;
    }
    Ok(())
}
