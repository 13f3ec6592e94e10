//! `busloom simulate`: a device without the hardware.

use std::io::BufRead;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use busloom_plugin_api::Level;
use busloom_plugin_api::host::SceneSpec;
use clap::Args;
use nix::sys::signal::{SigSet, Signal};
use serde_json::{Map, Value};
use tokio::sync::mpsc;

use super::interrupt::Interrupt;
use super::terminal::print;
use super::{Failure, block_on};
use crate::catalog::{Catalog, Plugin};
use crate::clock;
use crate::config::words::{quoted, spelled, suggestion};
use crate::readout::Remark;
use crate::simulate::{Place, Simulation, device_tables};

#[derive(Args)]
pub struct Simulate {
    /// The driver whose device is simulated
    driver: String,
    /// List the driver's scenes
    #[arg(long)]
    list: bool,
    /// The scene to play [default: the first]
    #[arg(long, value_name = "NAME")]
    scene: Option<String>,
    /// A JSON object whose keys replace those of the scene's options
    #[arg(long, value_name = "JSON", value_parser = object)]
    options: Option<Map<String, Value>>,
    /// Make a symbolic link to the pty here
    #[arg(long, value_name = "PATH", group = "place")]
    link: Option<PathBuf>,
    /// Serve on a TCP port of 127.0.0.1, or at ADDRESS:PORT; port 0 takes a free one
    #[arg(long, value_name = "ADDR", group = "place", value_parser = listen_address)]
    #[arg(num_args = 0..=1, default_missing_value = "0")]
    listen: Option<SocketAddr>,
    /// Serve on a CAN interface, such as vcan0
    #[arg(long, value_name = "IFACE", group = "place")]
    can: Option<String>,
    /// Take as long as the real wire, in both directions
    #[arg(long)]
    paced: bool,
    /// Print a line of JSON for each event, with the simulator's true values
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    plugins: PluginDirs,
}

#[derive(Args)]
pub struct PluginDirs {
    /// Look for plugins in this folder first
    #[arg(long = "plugin-dir", value_name = "DIR")]
    pub folders: Vec<PathBuf>,
}

impl PluginDirs {
    pub fn load(&self, driver: &str) -> Result<Plugin, Failure> {
        let catalog = Catalog::new(&self.folders, &[]);
        let names = catalog.names();
        let unknown = || format!("there is no driver {}. {}", quoted(driver), suggestion(driver, &names));
        Ok(catalog.load(spelled(driver, &names).ok_or_else(|| Failure::usage(unknown()))?)?)
    }
}

fn object(text: &str) -> Result<Map<String, Value>, String> {
    serde_json::from_str(text).map_err(|error| format!("it is not a JSON object: {error}"))
}

fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let port = text.trim_start_matches("localhost").trim_start_matches(':').parse::<u16>();
    (port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse()))
        .map_err(|_| "give a port, or an address and a port as in 127.0.0.1:4001".into())
}

pub fn run(arguments: Simulate) -> Result<(), Failure> {
    let plugin = arguments.plugins.load(&arguments.driver)?;
    let driver = &plugin.description.name;
    let scenes = plugin.description.scenes.as_deref();
    let scenes = scenes.ok_or_else(|| Failure::usage(format!("the plugin {driver} has no simulator.")))?;
    if arguments.list {
        return print(&list(scenes));
    }
    let scene = choose(scenes, arguments.scene.as_deref())?;
    let mut options = object(&scene.options)?;
    options.extend(arguments.options.unwrap_or_default());
    let place = (arguments.listen.map(Place::Tcp))
        .or(arguments.can.map(Place::Can))
        .unwrap_or(Place::Pty(arguments.link));
    block_on(async {
        let mut interrupt = Interrupt::listen()?;
        let options = Value::from(options).to_string();
        let mut simulation = Simulation::start(&plugin, &options, &place, arguments.paced).await?;
        let link = simulation.address();
        print(&if arguments.json {
            let (link, devices) = (Value::from(link.to_string()), Value::from(object(&scene.devices)?));
            format!("{{\"event\":\"ready\",\"link\":{link},\"devices\":{devices}}}\n")
        } else {
            let tables = device_tables(driver, &scene, link);
            format!("# Simulating {driver} on {link} until Ctrl-C. To read it, configure:\n\n{tables}")
        })?;
        let mut commands = standard_input();
        loop {
            tokio::select! {
                () = interrupt.wait() => return Ok(()),
                Some(line) = commands.recv() => simulation.command(&line),
                remarks = simulation.next() => {
                    print(&remarks?.iter().filter_map(|remark| line(remark, arguments.json)).collect::<String>())?;
                }
            }
        }
    })
}

fn list(scenes: &[SceneSpec]) -> String {
    let width = scenes.iter().map(|scene| scene.name.len()).max().unwrap_or(0);
    let options = |scene: &SceneSpec| Value::from(object(&scene.options).unwrap_or_default());
    scenes.iter().map(|scene| format!("{:width$}  {}\n", scene.name, options(scene))).collect()
}

fn choose(scenes: &[SceneSpec], name: Option<&str>) -> Result<SceneSpec, Failure> {
    let Some(name) = name else {
        let (name, example) = Default::default();
        let bare = SceneSpec { name, in_demo: false, options: "{}".into(), devices: "{}".into(), example };
        return Ok(scenes.first().cloned().unwrap_or(bare));
    };
    scenes.iter().find(|scene| scene.name == name).cloned().ok_or_else(|| {
        let names: Vec<&str> = scenes.iter().map(|scene| scene.name.as_str()).collect();
        Failure::usage(format!("there is no scene {}. {}", quoted(name), suggestion(name, &names)))
    })
}

fn line(remark: &Remark, json: bool) -> Option<String> {
    match remark {
        Remark::Identity { .. } => None,
        _ if json => Some(format!("{}\n", remark.json(clock::timestamp()))),
        Remark::Log { level: Level::Debug, .. } => None,
        Remark::Log { .. } | Remark::Result { .. } => Some(format!("# {remark}\n")),
        _ => None,
    }
}

fn standard_input() -> mpsc::Receiver<String> {
    let (lines, receiver) = mpsc::channel(16);
    std::thread::spawn(move || {
        // A background job that reads the terminal would be stopped. This way it reads nothing instead.
        let _ = SigSet::from(Signal::SIGTTIN).thread_block();
        std::io::stdin().lock().lines().map_while(Result::ok).try_for_each(|line| lines.blocking_send(line))
    });
    receiver
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn port_alone_listens_on_loopback() {
        for text in ["4001", ":4001", "localhost:4001", "127.0.0.1:4001"] {
            assert_eq!(listen_address(text).unwrap().to_string(), "127.0.0.1:4001");
        }
    }
}
