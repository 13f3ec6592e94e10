//! This machine's serial ports and CAN interfaces, their lasting names, and who has them open.

use std::fs;
use std::path::{Path, PathBuf};

use crate::link::Address;

/// `ARPHRD_CAN`, as sysfs writes it.
const CAN_TYPE: &str = "280";

/// A tree with `dev`, `sys`, `proc` and `run`.
pub struct Machine {
    root: PathBuf,
}

fn entries(directory: PathBuf) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn attribute(path: PathBuf) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().into())
}

fn base_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

impl Machine {
    pub fn this() -> Machine {
        Machine { root: "/".into() }
    }

    /// Every serial port that has hardware behind it, under its lasting name, and every CAN interface.
    pub fn links(&self) -> Vec<Address> {
        let serial = self.serial_ports().into_iter().map(|port| Address::Serial(self.lasting_name(&port)));
        let interfaces = entries(self.root.join("sys/class/net")).into_iter();
        let can = interfaces.filter(|path| attribute(path.join("type")).as_deref() == Some(CAN_TYPE));
        serial.chain(can.map(|path| Address::Can(base_name(&path)))).collect()
    }

    fn serial_ports(&self) -> Vec<PathBuf> {
        // The kernel lists PC-style ports whether or not a chip is there; those without have type 0.
        let is_real = |tty: &PathBuf| {
            tty.join("device").exists() && attribute(tty.join("type")).as_deref() != Some("0")
        };
        let ttys = entries(self.root.join("sys/class/tty")).into_iter().filter(is_real);
        ttys.map(|tty| self.root.join("dev").join(base_name(&tty))).filter(|port| port.exists()).collect()
    }

    /// The name that survives a reboot. Adapters without a serial number all claim one `by-id` name, so
    /// twins go by their socket instead. A name that the user or udev chose is kept.
    pub fn lasting_name(&self, port: &Path) -> PathBuf {
        if port.is_symlink() {
            return port.into();
        }
        let identity = self.usb_identity(port);
        let alike =
            self.serial_ports().into_iter().filter(|other| self.usb_identity(other) == identity).count();
        let folders: &[&str] =
            if identity.is_some() && alike > 1 { &["by-path"] } else { &["by-id", "by-path"] };
        let mut names = folders.iter().flat_map(|folder| entries(self.root.join("dev/serial").join(folder)));
        let real = port.canonicalize().ok();
        names.find(|name| real.is_some() && name.canonicalize().ok() == real).unwrap_or_else(|| port.into())
    }

    /// What udev makes a `by-id` name from.
    fn usb_identity(&self, port: &Path) -> Option<[Option<String>; 5]> {
        let device =
            self.root.join("sys/class/tty").join(base_name(port)).join("device").canonicalize().ok()?;
        let parents = || device.ancestors().take(3);
        parents().find(|parent| parent.join("idVendor").exists())?;
        let names = ["idVendor", "idProduct", "serial", "bInterfaceNumber", "port_number"];
        Some(names.map(|name| parents().find_map(|parent| attribute(parent.join(name)))))
    }

    /// Who uses a port, as far as this user may see. Most programs do not open a port exclusively, so
    /// opening it would succeed and disturb them.
    pub fn user_of(&self, port: &Path) -> Option<String> {
        let port = port.canonicalize().ok()?;
        let name = base_name(&port);
        let consoles = attribute(self.root.join("sys/class/tty/console/active")).unwrap_or_default();
        if consoles.split(' ').any(|console| console == name) {
            return Some("the system's console".into());
        }
        let holds = |process: &PathBuf| {
            let files: Vec<_> =
                entries(process.join("fd")).iter().filter_map(|fd| fd.read_link().ok()).collect();
            // Whoever serves a pseudo-terminal may keep both of its ends open.
            let serves = port.starts_with("/dev/pts") && files.iter().any(|file| file.ends_with("ptmx"));
            files.contains(&port) && !serves
        };
        let lock = attribute(self.root.join("run/lock").join(format!("LCK..{name}")));
        let locker =
            lock.and_then(|pid| pid.parse::<u32>().ok()).map(|pid| self.root.join(format!("proc/{pid}")));
        let process = locker.filter(|process| process.exists()).or_else(|| self.processes().find(holds))?;
        let program = attribute(process.join("comm")).unwrap_or_default().replace(char::is_control, " ");
        Some(format!("{program} (process {})", base_name(&process)))
    }

    pub fn is_running(&self, program: &str) -> bool {
        self.processes().any(|process| attribute(process.join("comm")).as_deref() == Some(program))
    }

    /// Whether udev has told ModemManager that a port may be a modem.
    pub fn may_be_a_modem(&self, port: &Path) -> bool {
        let tty = self.root.join("sys/class/tty").join(base_name(&port.canonicalize().unwrap_or_default()));
        let record = attribute(tty.join("dev"))
            .and_then(|id| attribute(self.root.join(format!("run/udev/data/c{id}"))));
        let has = |property: &str| {
            record.iter().flat_map(|text| text.lines()).any(|line| line == format!("E:{property}=1"))
        };
        has("ID_MM_CANDIDATE") && !has("ID_MM_DEVICE_IGNORE") && !has("ID_MM_PORT_IGNORE")
    }

    fn processes(&self) -> impl Iterator<Item = PathBuf> {
        entries(self.root.join("proc")).into_iter().filter(|path| base_name(path).parse::<u32>().is_ok())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    struct Tree(tempfile::TempDir);

    impl Tree {
        fn new() -> Tree {
            Tree(tempfile::tempdir().expect("a directory"))
        }

        fn machine(&self) -> Machine {
            Machine { root: self.0.path().into() }
        }

        fn path(&self, path: &str) -> PathBuf {
            let path = self.0.path().join(path);
            fs::create_dir_all(path.parent().expect("a parent")).expect("a directory");
            path
        }

        fn file(&self, path: &str, text: &str) {
            fs::write(self.path(path), format!("{text}\n")).expect("a file");
        }

        fn link(&self, path: &str, target: &str) {
            symlink(self.path(target), self.path(path)).expect("a link");
        }

        fn plug(&self, tty: &str, socket: &str, serial: Option<&str>) {
            let usb = format!("sys/devices/{socket}");
            self.file(&format!("{usb}/idVendor"), "1a86");
            self.file(&format!("{usb}/interface/{tty}/port_number"), "0");
            serial.inspect(|serial| self.file(&format!("{usb}/serial"), serial));
            self.link(&format!("sys/class/tty/{tty}/device"), &format!("{usb}/interface/{tty}"));
            self.file(&format!("dev/{tty}"), "");
            self.link(&format!("dev/serial/by-path/{socket}"), &format!("dev/{tty}"));
        }
    }

    #[test]
    fn ports_go_by_id_unless_they_have_a_twin() {
        let tree = Tree::new();
        tree.plug("ttyUSB0", "1-1", Some("A1"));
        tree.plug("ttyUSB1", "1-2", None);
        tree.plug("ttyUSB2", "1-3", None);
        tree.link("dev/serial/by-id/usb-A1", "dev/ttyUSB0");
        tree.link("dev/serial/by-id/usb-nameless", "dev/ttyUSB2");
        for (tty, kind) in [("ttyAMA0", "32"), ("ttyS1", "0")] {
            tree.file(&format!("sys/class/tty/{tty}/type"), kind);
            tree.file(&format!("sys/class/tty/{tty}/device/uevent"), "");
            tree.file(&format!("dev/{tty}"), "");
        }
        tree.file("sys/class/net/can0/type", "280");
        tree.file("sys/class/net/eth0/type", "1");
        let ports = ["ttyAMA0", "serial/by-id/usb-A1", "serial/by-path/1-2", "serial/by-path/1-3"];
        let mut links = Vec::from(ports.map(|port| Address::Serial(tree.path(&format!("dev/{port}")))));
        links.push(Address::Can("can0".into()));
        assert_eq!(tree.machine().links(), links);
    }

    #[test]
    fn consoles_open_ports_and_live_locks_count_as_use() {
        let tree = Tree::new();
        let ports = ["ttyS0", "ttyUSB0", "ttyUSB1", "ttyUSB2"];
        ports.iter().for_each(|port| tree.file(&format!("dev/{port}"), ""));
        tree.file("sys/class/tty/console/active", "tty1 ttyS0");
        tree.file("proc/40/comm", "minicom");
        tree.link("proc/40/fd/3", "dev/ttyUSB0");
        tree.file("run/lock/LCK..ttyUSB1", "        40");
        tree.file("run/lock/LCK..ttyUSB2", "        41");
        let users = ports.map(|port| tree.machine().user_of(&tree.path(&format!("dev/{port}"))));
        let minicom = Some("minicom (process 40)");
        assert_eq!(
            users.each_ref().map(Option::as_deref),
            [Some("the system's console"), minicom, minicom, None]
        );
    }

    #[test]
    fn udev_rule_keeps_a_port_from_modem_manager() {
        let tree = Tree::new();
        tree.file("dev/ttyACM0", "");
        tree.file("sys/class/tty/ttyACM0/dev", "166:0");
        tree.file("run/udev/data/c166:0", "E:ID_MM_CANDIDATE=1");
        assert!(tree.machine().may_be_a_modem(&tree.path("dev/ttyACM0")));
        tree.file("run/udev/data/c166:0", "E:ID_MM_CANDIDATE=1\nE:ID_MM_DEVICE_IGNORE=1");
        assert!(!tree.machine().may_be_a_modem(&tree.path("dev/ttyACM0")));
    }
}
