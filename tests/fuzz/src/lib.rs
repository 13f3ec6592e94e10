//! A fuzz target for each parser. An input that has found a fault goes into `findings/TARGET/`, from where
//! the tests replay it.

mod agent;
mod protocols;

pub type Target = fn(&[u8]);

pub const TARGETS: &[(&str, Target)] = &[
    ("vedirect", |input| protocols::converse("vedirect", protocols::seal_vedirect, input)),
    ("vebus", |input| protocols::converse("vebus", protocols::seal_vebus, input)),
    ("maxcomm", |input| protocols::converse("maxcomm", protocols::seal_maxcomm, input)),
    ("jnge", |input| protocols::converse("jnge", protocols::seal_jnge, input)),
    ("trio", |input| protocols::converse("trio", |_| {}, input)),
    ("vedirect_frames", |input| protocols::feed("vedirect", protocols::seal_vedirect, input)),
    ("vebus_frames", |input| protocols::feed("vebus", protocols::seal_vebus, input)),
    ("maxcomm_frames", |input| protocols::feed("maxcomm", protocols::seal_maxcomm, input)),
    ("jnge_frames", |input| protocols::feed("jnge", protocols::seal_jnge, input)),
    ("trio_frames", |input| protocols::feed("trio", |_| {}, input)),
    ("slcan", agent::slcan),
    ("rfc2217", agent::rfc2217),
    ("worker", agent::worker),
    ("command", agent::command),
    ("spool", agent::spool),
    ("recording", agent::recording),
    ("mqtt", agent::mqtt),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_survive_their_findings_and_some_noise() {
        let mut random = fastrand::Rng::with_seed(8);
        for (name, target) in TARGETS {
            let findings = std::fs::read_dir(format!("{}/findings/{name}", env!("CARGO_MANIFEST_DIR")));
            let findings =
                findings.into_iter().flatten().map(|file| std::fs::read(file.unwrap().path()).unwrap());
            let noise = (0..20).map(|length| Vec::from_iter((0..length * 3).map(|_| random.u8(..))));
            for input in findings.chain(noise) {
                assert!(std::panic::catch_unwind(|| target(&input)).is_ok(), "{name} fails on {input:02X?}");
            }
        }
    }
}
