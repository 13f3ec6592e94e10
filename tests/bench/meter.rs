//! What processes cost, and the spread of samples.

use std::fs::read_to_string;
use std::time::Duration;

use nix::time::ClockId;
use nix::unistd::Pid;

pub fn machine() -> String {
    let cpus = read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = std::thread::available_parallelism().map_or(0, usize::from);
    let load = read_to_string("/proc/loadavg").unwrap_or_default();
    let (model, load) = (model.unwrap_or_default().1, load.split(' ').next().unwrap_or_default());
    format!("{cores} cores of {model}, {}, load {load} at the start", std::env::consts::ARCH)
}

/// The processor time of these processes so far, that of ended threads included.
pub fn cpu(processes: &[u32]) -> Duration {
    let time = |id: &u32| ClockId::pid_cpu_clock_id(Pid::from_raw(*id as i32)).and_then(ClockId::now);
    processes.iter().map(|id| Duration::from(time(id).expect("the process runs"))).sum()
}

/// Their proportional set sizes together, in MiB.
pub fn memory(processes: &[u32]) -> f64 {
    let kib = |id: &u32| {
        let rollup = read_to_string(format!("/proc/{id}/smaps_rollup")).ok()?;
        rollup
            .lines()
            .find_map(|line| line.strip_prefix("Pss:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok())
    };
    processes.iter().map(|id| kib(id).expect("the process runs")).sum::<f64>() / 1024.0
}

#[derive(Default)]
pub struct Samples(Vec<Duration>);

impl Samples {
    pub fn push(&mut self, sample: Duration) {
        self.0.insert(self.0.partition_point(|smaller| *smaller < sample), sample);
    }

    /// The sample that this share of them does not exceed, in milliseconds.
    pub fn at(&self, share: f64) -> f64 {
        let rank = (self.0.len() as f64 * share).ceil() as usize;
        self.0.get(rank.saturating_sub(1)).map_or(f64::NAN, |sample| sample.as_secs_f64() * 1e3)
    }

    /// The median with the middle half around it.
    pub fn summary(&self) -> String {
        format!("{:.2} ms ({:.2} to {:.2})", self.at(0.5), self.at(0.25), self.at(0.75))
    }
}

impl FromIterator<Duration> for Samples {
    fn from_iter<I: IntoIterator<Item = Duration>>(samples: I) -> Samples {
        let mut samples = Vec::from_iter(samples);
        samples.sort();
        Samples(samples)
    }
}
