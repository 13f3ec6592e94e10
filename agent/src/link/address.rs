//! Where a link leads, as a configuration writes it.

use std::fmt;
use std::net::Ipv6Addr;
use std::path::PathBuf;

use busloom_plugin_api::Medium;

const SCHEMES: [&str; 4] = ["tcp", "rfc2217", "can", "slcan"];
const FORMS: &str = "a serial port such as /dev/ttyUSB0, tcp://HOST:PORT, rfc2217://HOST:PORT, \
                     can://INTERFACE or slcan:///dev/ttyACM0";
const MAX_LENGTH: usize = 1024;
/// The kernel's `IFNAMSIZ` without the final zero.
const MAX_INTERFACE: usize = 15;

/// `FromStr` reads it as a configuration has it, and `Display` writes it so.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    Serial(PathBuf),
    Tcp { host: String, port: u16 },
    Rfc2217 { host: String, port: u16 },
    Can(String),
    Slcan(PathBuf),
}

impl Address {
    pub fn medium(&self) -> Medium {
        if matches!(self, Address::Can(_) | Address::Slcan(_)) { Medium::Can } else { Medium::Bytes }
    }

    /// Equal for two paths to one port, as far as the file system tells now.
    pub fn resolved(&self) -> Address {
        let real = |path: &PathBuf| path.canonicalize().unwrap_or_else(|_| path.clone());
        match self {
            Address::Serial(path) => Address::Serial(real(path)),
            Address::Slcan(path) => Address::Slcan(real(path)),
            other => other.clone(),
        }
    }
}

impl std::str::FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Address, String> {
        if text.len() > MAX_LENGTH || text.contains(char::is_control) {
            return Err(format!("a link is one line of at most {MAX_LENGTH} bytes. Give {FORMS}."));
        }
        if text.starts_with('/') {
            return Ok(Address::Serial(text.into()));
        }
        let Some((scheme, rest)) = text.split_once("://") else {
            return Err(format!("{text:?} is not a link. {}", hint_without_scheme(text)));
        };
        let address = match scheme {
            "tcp" => endpoint(rest).map(|(host, port)| Address::Tcp { host, port }),
            "rfc2217" => endpoint(rest).map(|(host, port)| Address::Rfc2217 { host, port }),
            "can" if is_interface(rest) => Ok(Address::Can(rest.into())),
            "can" if rest.starts_with('/') => {
                Err(format!("names a serial port. For a serial CAN adapter write \"slcan://{rest}\"."))
            }
            "can" => Err("names no network interface. Write it as in \"can://can0\".".into()),
            "slcan" if rest.starts_with('/') => Ok(Address::Slcan(rest.into())),
            "slcan" => Err("needs a whole path, with three slashes as in \"slcan:///dev/ttyACM0\".".into()),
            _ => Err(format!("is of an unknown kind. {}", hint_for_scheme(scheme, rest))),
        };
        address.map_err(|fault| format!("the link {text:?} {fault}"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (scheme, host, port) = match self {
            Address::Serial(path) => return write!(f, "{}", path.display()),
            Address::Slcan(path) => return write!(f, "slcan://{}", path.display()),
            Address::Can(interface) => return write!(f, "can://{interface}"),
            Address::Tcp { host, port } => ("tcp", host, port),
            Address::Rfc2217 { host, port } => ("rfc2217", host, port),
        };
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}

fn endpoint(text: &str) -> Result<(String, u16), String> {
    let text = text.strip_suffix('/').unwrap_or(text);
    let (host, port) = (text.rsplit_once(':').filter(|_| !text.ends_with(']')))
        .ok_or("has no port. Add it after a colon, as in \"tcp://192.0.2.10:4001\".")?;
    let port = port.parse().ok().filter(|port| *port != 0).ok_or("needs a port from 1 to 65535.")?;
    let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
    match bracketed.and_then(|host| host.parse::<Ipv6Addr>().ok()) {
        Some(address) => Ok((address.to_string(), port)),
        None if is_name(host) => Ok((host.to_ascii_lowercase(), port)),
        None => Err("needs a host name, an IPv4 address, or an IPv6 address in brackets.".into()),
    }
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

fn is_interface(name: &str) -> bool {
    is_name(name) && name.len() <= MAX_INTERFACE && !name.starts_with('.')
}

fn hint_without_scheme(text: &str) -> String {
    let meant = match text.split_once(':') {
        Some((scheme, rest)) if SCHEMES.contains(&scheme) => {
            let slash = if scheme == "slcan" { "/" } else { "" };
            format!("{scheme}://{slash}{}", rest.trim_start_matches('/'))
        }
        _ if endpoint(text).is_ok() => format!("tcp://{text}"),
        _ if text.starts_with("tty") || text.starts_with("serial") => format!("/dev/{text}"),
        _ if text.starts_with("dev/") => format!("/{text}"),
        _ if text.contains("can") && is_interface(text) => format!("can://{text}"),
        _ => return format!("Give {FORMS}."),
    };
    format!("Did you mean {meant:?}?")
}

fn hint_for_scheme(scheme: &str, rest: &str) -> String {
    let scheme = scheme.to_ascii_lowercase();
    let distance = |known: &&str| strsim::damerau_levenshtein(known, &scheme);
    let nearest = SCHEMES.into_iter().min_by_key(distance).filter(|known| distance(known) <= 2);
    // The first three are other programs' words for the same things.
    let meant = match (scheme.as_str(), nearest) {
        ("serial" | "file", _) if rest.starts_with('/') => rest.to_owned(),
        ("socket", _) => format!("tcp://{rest}"),
        ("socketcan", _) => format!("can://{rest}"),
        (_, Some(known)) => format!("{known}://{rest}"),
        _ => return format!("Give {FORMS}."),
    };
    format!("Did you mean {meant:?}?")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_is_written_as_it_was_read() {
        for text in [
            "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0",
            "tcp://192.0.2.10:12345",
            "tcp://[2001:db8::1]:502",
            "rfc2217://gateway.example:4001",
            "can://can0",
            "slcan:///dev/ttyACM0",
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn mistakes_are_told_with_their_cure() {
        for (text, cure) in [
            ("tpc://192.0.2.10:23", "\"tcp://192.0.2.10:23\"?"),
            ("TCP://192.0.2.10:23", "\"tcp://192.0.2.10:23\"?"),
            ("rfc2271://gateway:23", "\"rfc2217://gateway:23\"?"),
            ("socket://gateway:23", "\"tcp://gateway:23\"?"),
            ("serial:///dev/ttyS0", "\"/dev/ttyS0\"?"),
            ("192.0.2.10:12345", "\"tcp://192.0.2.10:12345\"?"),
            ("tcp:/gateway:23", "\"tcp://gateway:23\"?"),
            ("ttyUSB0", "\"/dev/ttyUSB0\"?"),
            ("can0", "\"can://can0\"?"),
            ("can:///dev/ttyACM0", "\"slcan:///dev/ttyACM0\""),
            ("slcan://dev/ttyACM0", "three slashes"),
            ("tcp://gateway", "has no port"),
            ("tcp://[::1]", "has no port"),
            ("tcp://gateway:65536", "1 to 65535"),
            ("tcp://::1:23", "in brackets"),
            ("", "Give a serial port"),
        ] {
            let error = text.parse::<Address>().unwrap_err();
            assert!(error.contains(cure), "{error}");
        }
    }

    #[test]
    fn two_paths_to_one_port_resolve_alike() {
        let folder = tempfile::tempdir().unwrap();
        let alias = folder.path().join("alias");
        std::os::unix::fs::symlink("/dev/null", &alias).unwrap();
        assert_eq!(Address::Serial(alias).resolved(), Address::Serial("/dev/null".into()).resolved());
    }

    #[test]
    fn whatever_is_accepted_reads_back_the_same() {
        let pieces =
            ["tcp", "can", "slcan", "rfc2217", "://", ":", "/", "[", "]", "::1", "A", "é", "23", " "];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let text: String = (0..random.usize(..8)).map(|_| random.choice(pieces).unwrap()).collect();
            if let Ok(address) = text.parse::<Address>() {
                assert_eq!(address.to_string().parse(), Ok(address));
            }
        }
    }
}
