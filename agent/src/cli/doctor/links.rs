//! The configured serial ports, network links and CAN interfaces.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use serde_json::Value;
use tokio::net::TcpStream;

use super::{Finding, Verdict, output_of};
use crate::cli::visit::state_dirs;
use crate::config::Config;
use crate::link::{self, Address};
use crate::scan::ports::Machine;
use crate::store;

const CONNECT_WITHIN: Duration = Duration::from_secs(5);

pub async fn check(config: &Config, note: &mut impl FnMut(Finding)) {
    let agent_runs = state_dirs(&config.state_dir).iter().any(|directory| store::is_locked(directory));
    let mut seen = HashSet::new();
    for link in config.devices.iter().map(|device| &device.link).filter(|link| seen.insert(*link)) {
        let remarks = match &link.address {
            Address::Serial(port) | Address::Slcan(port) => serial(port, agent_runs),
            // Many gateways take one connection only, and drop it for a new one.
            Address::Tcp { .. } | Address::Rfc2217 { .. } if agent_runs => {
                vec![(Verdict::Ok, "left to the running agent; `busloom status` tells how it fares.".into())]
            }
            Address::Tcp { host, port } | Address::Rfc2217 { host, port } => vec![network(host, *port).await],
            Address::Can(name) => {
                let interfaces = output_of("ip", &["-details", "-json", "link", "show"]);
                vec![can(interfaces.as_deref(), name, link.line.bit_rate)]
            }
        };
        remarks.into_iter().for_each(|(verdict, text)| note(verdict.on(&link.address, text)));
    }
}

fn serial(port: &Path, agent_runs: bool) -> Vec<(Verdict, String)> {
    let machine = Machine::this();
    let user = machine.user_of(port);
    let mut remarks = vec![match (link::examine_port(port).map(drop), user) {
        (Err(fault), _) => (Verdict::Problem, fault),
        (_, Some(user)) if agent_runs && user.starts_with("busloom ") => {
            (Verdict::Ok, format!("in use by {user}."))
        }
        (_, Some(user)) if user.ends_with("console") => (
            Verdict::Problem,
            format!("it is {user}. Turn the serial console off, on a Raspberry Pi with `sudo raspi-config`."),
        ),
        (_, Some(user)) => (Verdict::Problem, format!("it is in use by {user}. Stop that program.")),
        (_, None) => (Verdict::Ok, "it is there, and this user may open it.".into()),
    }];
    let lasting = machine.lasting_name(port);
    if lasting != port {
        remarks.push((
            Verdict::Warning,
            format!("this name may change at the next boot. Use {}.", lasting.display()),
        ));
    }
    if machine.may_be_a_modem(port) && machine.is_running("ModemManager") {
        let cure = "Unless this machine has a modem, run `sudo systemctl disable --now ModemManager`.";
        remarks.push((Verdict::Warning, format!("ModemManager may open it and send AT commands. {cure}")));
    }
    remarks
}

async fn network(host: &str, port: u16) -> (Verdict, String) {
    let cause = match tokio::time::timeout(CONNECT_WITHIN, TcpStream::connect((host, port))).await {
        Ok(Ok(_)) => return (Verdict::Ok, "it accepts connections.".into()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "no answer".into(),
    };
    let cure =
        "Check the address and the port, that the device is awake, and that no other program is connected.";
    (Verdict::Problem, format!("cannot connect: {cause}. {cure}"))
}

/// `interfaces` is what `ip -details -json link show` prints.
fn can(interfaces: Option<&str>, name: &str, bit_rate: u32) -> (Verdict, String) {
    let Some(interfaces) = interfaces.and_then(|json| serde_json::from_str::<Vec<Value>>(json).ok()) else {
        return (Verdict::Warning, "its state and bit rate cannot be read. Install iproute2.".into());
    };
    let set_up = link::can_set_up(name, bit_rate);
    let restart = format!("`sudo ip link set {name} down; {set_up}`");
    let Some(interface) = interfaces.iter().find(|interface| interface["ifname"] == name) else {
        return (
            Verdict::Problem,
            format!(
                "there is no such interface. Plug the adapter in or enable its overlay, then run `{set_up}`."
            ),
        );
    };
    let controller = &interface["linkinfo"]["info_data"];
    let is_up = interface["flags"].as_array().is_some_and(|flags| flags.contains(&"UP".into()));
    let problem = match (controller["bittiming"]["bitrate"].as_u64(), controller["state"].as_str()) {
        _ if interface["link_type"] != "can" => {
            "it is no CAN interface. `ip link show type can` lists those.".into()
        }
        _ if !is_up => format!("it is down. Run `{set_up}`."),
        // A controller's clock may not divide to the exact rate.
        (Some(actual), _) if actual.abs_diff(bit_rate.into()) > u64::from(bit_rate / 100) => {
            format!("it runs at {actual} bit/s, but the devices need {bit_rate}. Run {restart}.")
        }
        (_, Some(state @ ("BUS-OFF" | "ERROR-PASSIVE"))) => {
            format!(
                "it is {}. Check the wiring and both 120 Ω terminators, then run {restart}.",
                state.to_lowercase()
            )
        }
        (Some(actual), _) => return (Verdict::Ok, format!("it is up at {actual} bit/s.")),
        (None, _) => {
            return (
                Verdict::Ok,
                format!("it is up, and tells no bit rate; the devices need {bit_rate} bit/s."),
            );
        }
    };
    (Verdict::Problem, problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interface(flags: &[&str], state: &str, bit_rate: u32) -> String {
        let controller = serde_json::json!({ "state": state, "bittiming": { "bitrate": bit_rate } });
        serde_json::json!([{ "ifname": "can0", "flags": flags, "link_type": "can", "linkinfo": { "info_data": controller } }])
            .to_string()
    }

    #[test]
    fn each_fault_of_a_can_interface_comes_with_the_command_that_cures_it() {
        for (interfaces, cause) in [
            ("[]".into(), "no such interface"),
            (interface(&["NOARP"], "STOPPED", 125_000), "down"),
            (interface(&["UP"], "ERROR-ACTIVE", 500_000), "500000 bit/s"),
            (interface(&["UP"], "BUS-OFF", 125_000), "bus-off"),
        ] {
            let (verdict, text) = can(Some(&interfaces), "can0", 125_000);
            assert_eq!(verdict, Verdict::Problem);
            assert!(
                text.contains(cause) && text.contains("ip link set can0 up type can bitrate 125000"),
                "{text}"
            );
        }
        assert_eq!(can(Some(&interface(&["UP"], "ERROR-ACTIVE", 124_999)), "can0", 125_000).0, Verdict::Ok);
    }
}
