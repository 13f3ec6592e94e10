//! `busloom init`.

mod draft;

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use clap::Args;
use nix::unistd::{AccessFlags, Group};

use self::draft::{Draft, Entry};
use super::scan::Scope;
use super::visit::{BrokerFlags, local_name};
use super::{ConfigFile, Failure, block_on, scan, terminal};
use crate::config::words::key_for;
use crate::config::{self, MqttConfig, Secret};
use crate::mqtt::client::Client;

#[derive(Args)]
pub struct Init {
    #[command(flatten)]
    file: ConfigFile,
    /// Replace an existing file without asking; it is kept as FILE.old
    #[arg(long)]
    force: bool,
    /// Write the file without trying the broker
    #[arg(long)]
    no_login_test: bool,
    #[command(flatten)]
    flags: BrokerFlags,
    #[command(flatten)]
    scope: Scope,
}

pub fn run(init: Init) -> Result<(), Failure> {
    let path = &init.file.config;
    let asking = init.flags.broker.is_none();
    if asking && !terminal::can_ask() {
        return Err(Failure::usage("There is no terminal to ask on. Name the broker with --broker URL."));
    }
    let replacing = may_write(path, init.force)?;
    let mut contact = init.flags.contact(None)?;
    if !asking && !init.no_login_test {
        log_in(&contact.mqtt).map_err(|failure| format!("{} Nothing was written.", failure.message))?;
    }
    let plugins = init.scope.plugins()?;
    let surveys = init.scope.scan(&plugins)?;
    terminal::print(&scan::report(&surveys))?;

    // A running agent hides every device from the scan, and must not lose its configuration for that.
    if replacing && surveys.iter().all(|survey| survey.finds.is_empty()) {
        terminal::remark(&format!("{} was left as it is.", path.display()));
        return scan::verdict(&surveys);
    }

    // Another name would make every entity a new one in Home Assistant, and another state would reset totals.
    if let Some(former) = replacing.then(|| config::contact(Some(path), Vec::new()).ok()).flatten() {
        contact.state_dir = former.state_dir;
        if contact.name.is_none() {
            (contact.name, contact.display_name) = (former.name, former.display_name);
        }
    }
    let mut name = contact.display_name.or(contact.name).unwrap_or_else(|| local_name(&contact.state_dir));
    let mut entries = draft::entries(&surveys, &plugins);
    if asking {
        ask_names(&mut name, &mut entries)?;
        ask_broker(&mut contact.mqtt, !init.no_login_test)?;
    }

    let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or_else(|_| path.clone());
    let draft = Draft {
        name,
        state_dir: Some(absolute(&contact.state_dir)).filter(|chosen| *chosen != config::default_state_dir()),
        plugin_dirs: init.scope.plugin_dirs.folders.iter().map(absolute).collect(),
        mqtt: contact.mqtt,
        password_file: init.flags.password_file.as_ref().map(absolute),
        baud: init.scope.baud,
        entries,
    };
    let text = draft.to_string();
    let written = config::parse(&text, "the new configuration")?;
    save(path, &text, replacing).map_err(|error| format!("cannot write {}: {error}.", path.display()))?;
    let devices = terminal::counted(written.devices.len(), "device");
    terminal::print(&format!(
        "\nWrote {} with {devices}, read-only until you allow writes there.\n",
        path.display()
    ))?;
    if written.devices.len() < draft.entries.len() {
        terminal::print("Some devices need a choice from you: they are in the file as comments.\n")?;
    }
    scan::verdict(&surveys)?;
    terminal::print(&format!("Start the agent with: {}\n", start_command(path)))
}

fn start_command(path: &Path) -> String {
    let units = ["/usr/lib", "/lib", "/usr/local/lib", "/etc"]
        .map(|root| format!("{root}/systemd/system/busloom.service"));
    if path == Path::new(super::DEFAULT_CONFIG) && units.iter().any(|unit| Path::new(unit).exists()) {
        return "sudo systemctl enable busloom && sudo systemctl restart busloom".into();
    }
    format!("busloom run --config {}", path.display())
}

/// Finds out before the scan what would stop the file from being written. True if one is to be replaced.
fn may_write(path: &Path, force: bool) -> Result<bool, Failure> {
    let shown = path.display();
    let absolute = std::path::absolute(path).map_err(|error| Failure::usage(format!("{shown}: {error}")))?;
    let directory = absolute.ancestors().skip(1).find(|directory| directory.exists());
    if directory.is_none_or(|directory| nix::unistd::access(directory, AccessFlags::W_OK).is_err()) {
        return Err(
            format!("This user cannot write {shown}. Use sudo, or choose a file with --config.").into()
        );
    }
    let exists = path.symlink_metadata().is_ok();
    if exists && !path.is_file() {
        return Err(Failure::usage(format!("{shown} is not a file. Choose one with --config.")));
    }
    if exists
        && !force
        && !(terminal::can_ask() && terminal::confirm(&format!("{shown} exists. Replace it?"))?)
    {
        return Err(Failure::usage(format!("{shown} exists and was left as it is. --force replaces it.")));
    }
    Ok(exists)
}

fn log_in(mqtt: &MqttConfig) -> Result<(), Failure> {
    block_on(async {
        let client = Client::connect(mqtt).await.map_err(String::from)?;
        terminal::remark(&format!("{} accepts the login.", client.url()));
        client.disconnect().await;
        Ok(())
    })
}

fn ask_names(agent: &mut String, entries: &mut [Entry]) -> Result<(), Failure> {
    terminal::remark("");
    terminal::remark("Names become part of topics and of Home Assistant's entities. Enter takes the offer.");
    let ask = |question: &str, usual: &str, taken: &[Option<String>]| loop {
        let name = terminal::ask(question, usual)?;
        match config::device_key(&name) {
            Ok(key) if taken.contains(&Some(key.clone())) => {
                terminal::remark("Another device has that name.")
            }
            Ok(_) => return Ok::<_, Failure>(name),
            Err(fault) => terminal::remark(&fault),
        }
    };
    *agent = ask("Name for this site", agent, &[])?;
    let mut taken = Vec::new();
    for entry in entries {
        entry.name = ask(&format!("Name for {}", entry.find.description), &entry.name, &taken)?;
        taken.push(key_for(&entry.name));
    }
    Ok(())
}

fn ask_broker(mqtt: &mut MqttConfig, test: bool) -> Result<(), Failure> {
    let mut usual = String::from("homeassistant.local");
    let given_password = mqtt.password.clone();
    loop {
        match terminal::ask("MQTT broker, as HOST or HOST:PORT", &usual)?.parse() {
            Ok(url) => mqtt.urls = vec![url],
            Err(fault) => {
                terminal::remark(&fault);
                continue;
            }
        }
        usual = mqtt.urls[0].to_string();
        let username = terminal::ask("User name, or - for none", mqtt.username.as_deref().unwrap_or("-"))?;
        mqtt.username = Some(username).filter(|username| username != "-");
        mqtt.password = match (&mqtt.username, &given_password) {
            (None, _) => None,
            (_, Some(given)) => Some(given.clone()),
            (_, None) => Some(Secret(terminal::ask_secret("Password")?)),
        };
        let Some(failure) = test.then(|| log_in(mqtt).err()).flatten() else { return Ok(()) };
        terminal::remark(&failure.message);
        if terminal::confirm("Keep these settings all the same?")? {
            return Ok(());
        }
    }
}

/// Leaves the old file or the whole new one, whenever the power fails.
fn save(path: &Path, text: &str, replacing: bool) -> io::Result<()> {
    let path = &if replacing { path.canonicalize()? } else { std::path::absolute(path)? };
    path.parent().map(fs::create_dir_all).transpose()?;
    let new = path.with_added_extension(format!("{}.new", std::process::id()));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&new)?;
    let mut fill = || {
        let service = Group::from_name(super::SERVICE_USER).ok().flatten().map(|group| group.gid.as_raw());
        if service.is_some() && std::os::unix::fs::fchown(&file, None, service).is_ok() {
            file.set_permissions(Permissions::from_mode(0o640))?;
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        if replacing {
            fs::copy(path, path.with_added_extension("old"))?;
        } else if path.exists() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        fs::rename(&new, path)
    };
    fill().inspect_err(|_| drop(fs::remove_file(&new)))
}
