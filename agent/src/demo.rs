//! A whole site without hardware: every plugin's demo scenes on ptys, and an agent that reads them.

mod board;
#[cfg(feature = "demo-broker")]
mod broker;
mod screen;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

pub use board::Board;
#[cfg(feature = "demo-broker")]
pub use broker::start as start_broker;
pub use screen::Screen;
use tokio::task::JoinSet;

use crate::catalog::Catalog;
use crate::clock;
use crate::config::{self, Config, HttpConfig, MqttConfig};
use crate::simulate::{Place, Simulation, device_tables};

const USUAL_HTTP_PORT: u16 = 8710;

/// The simulators, which run until this is dropped.
pub struct Stage {
    /// Harmless commands, as `DEVICE KEY VALUE`.
    pub examples: Vec<String>,
    plugin_dirs: Vec<PathBuf>,
    /// The `[devices]` tables that read the simulators.
    tables: String,
    state_dir: PathBuf,
    _simulators: JoinSet<()>,
}

impl Stage {
    pub async fn start(plugin_dirs: &[PathBuf]) -> Result<Stage, String> {
        let catalog = Catalog::new(plugin_dirs, &[]);
        let (mut examples, mut tables, mut simulators) = (Vec::new(), String::new(), JoinSet::new());
        for name in catalog.names() {
            let Ok(plugin) = catalog.load(&name).inspect_err(|fault| tracing::warn!("{fault}")) else {
                continue;
            };
            for scene in plugin.description.scenes.iter().flatten().filter(|scene| scene.in_demo) {
                let mut simulation =
                    Simulation::start(&plugin, &scene.options, &Place::Pty(None), false).await?;
                tables += &device_tables(&name, scene, simulation.address());
                examples.extend(Some(scene.example.clone()).filter(|example| !example.is_empty()));
                let name = name.clone();
                simulators.spawn(async move {
                    while simulation
                        .next()
                        .await
                        .inspect_err(|fault| tracing::warn!("{name}: {fault}"))
                        .is_ok()
                    {}
                });
            }
        }
        examples.sort();
        if tables.is_empty() {
            return Err("no plugin has a demo. `busloom plugins` lists those that were found.".into());
        }
        let state_dir = std::env::temp_dir().join(format!(
            "busloom-demo-{}-{}",
            std::process::id(),
            clock::now().as_micros()
        ));
        let made = std::fs::DirBuilder::new().mode(0o700).create(&state_dir);
        made.map_err(|error| {
            format!("cannot make {}: {error}. Set TMPDIR to another folder.", state_dir.display())
        })?;
        Ok(Stage { examples, plugin_dirs: plugin_dirs.to_vec(), tables, state_dir, _simulators: simulators })
    }

    /// The configuration of an agent for these simulators, checked like any other.
    pub fn config(&self, name: &str, mqtt: &MqttConfig) -> Result<Config, String> {
        let path = |path: &PathBuf| {
            toml::Value::from(std::path::absolute(path).unwrap_or_default().display().to_string())
        };
        let (name, state_dir) = (toml::Value::from(name), path(&self.state_dir));
        let plugin_dirs = toml::Value::Array(self.plugin_dirs.iter().map(path).collect());
        let text =
            format!("name = {name}\nstate_dir = {state_dir}\nplugin_dirs = {plugin_dirs}\n\n{}", self.tables);
        let mut config = config::parse(&text, "demo")?;
        config.mqtt = mqtt.clone();
        config.http =
            free_port(USUAL_HTTP_PORT).map(|listen| HttpConfig { listen, password: None, hosts: Vec::new() });
        Ok(config)
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.state_dir);
    }
}

fn free_port(usual: u16) -> Option<SocketAddr> {
    [usual, 0]
        .into_iter()
        .find_map(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok())?
        .local_addr()
        .ok()
}
