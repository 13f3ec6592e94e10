//! The `[mqtt]` and `[http]` tables.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use super::field::{Field, Table};
use super::words::{quoted, suggestion};
use super::{BrokerUrl, HttpConfig, MqttConfig, Secret, encoding, units};

const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
const HTTP_PORT: u16 = 8710;
const MIN_SPOOL: u64 = 64 << 10;

impl FromStr for BrokerUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<BrokerUrl, String> {
        let text = text.trim();
        if text.contains(['@', '?']) {
            return Err("a broker's address takes no login. Give the username and the password apart.".into());
        }
        let (scheme, rest) =
            text.split_once("://").map_or((None, text), |(scheme, rest)| (Some(scheme), rest));
        let tls = match scheme.map(str::to_ascii_lowercase).as_deref() {
            None => None,
            Some("mqtt" | "tcp") => Some(false),
            Some("mqtts" | "ssl" | "tls") => Some(true),
            Some(other) => {
                let cure = suggestion(other, &["mqtt", "mqtts"]);
                return Err(format!("there is no scheme {} for a broker. {cure}", quoted(other)));
            }
        };
        let rest = rest.trim_end_matches('/');
        let (host, port) = match rest.rsplit_once(':') {
            Some((host, port)) if !rest.ends_with(']') && rest.parse::<Ipv6Addr>().is_err() => {
                let port = port.parse().ok().filter(|port| *port != 0);
                (host, Some(port.ok_or("the broker's port must be a number from 1 to 65535.")?))
            }
            _ => (rest, None),
        };
        let host = match host.trim_start_matches('[').trim_end_matches(']').parse::<Ipv6Addr>() {
            Ok(address) => address.to_string(),
            Err(_) if is_host_name(host) => host.to_ascii_lowercase(),
            Err(_) => return Err(format!("{} is no host. Write it as mqtt://HOST:1883.", quoted(host))),
        };
        let tls = tls.unwrap_or(port == Some(TLS_PORT));
        Ok(BrokerUrl { tls, host, port: port.unwrap_or(if tls { TLS_PORT } else { PLAIN_PORT }) })
    }
}

/// Digits and dots must make a whole address: a resolver would take `1883` or `192.168.1` for another one.
fn is_host_name(host: &str) -> bool {
    let numeric = host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let plain = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    if numeric { host.parse::<Ipv4Addr>().is_ok() } else { plain && host.len() <= 253 }
}

pub fn mqtt(mut table: Table) -> MqttConfig {
    let default = MqttConfig::default();
    let seconds = Duration::from_secs;
    let url = table.take("url");
    let place = url.as_ref().map_or(&table.place, |field| &field.node.place).clone();
    let config = MqttConfig {
        urls: url.and_then(urls).unwrap_or(default.urls),
        username: table
            .take("username")
            .filter(|field| field.written() != Some(""))
            .and_then(|field| field.text()),
        password: password(&mut table),
        ca_file: table.take("ca_file").and_then(readable),
        cert_file: table.take("cert_file").and_then(readable),
        key_file: table.take("key_file").and_then(readable),
        base_topic: table.take("base_topic").and_then(topic).unwrap_or(default.base_topic),
        discovery_prefix: table.take("discovery_prefix").and_then(topic).unwrap_or(default.discovery_prefix),
        keep_alive: (table.take("keep_alive").and_then(|field| field.duration(seconds(5)..=seconds(3600))))
            .unwrap_or(default.keep_alive),
        spool_size: table.take("spool_size").and_then(spool_size).unwrap_or(default.spool_size),
    };
    let has_certificates = config.ca_file.is_some() || config.cert_file.is_some();
    let rules = [
        (config.password.is_some() && config.username.is_none(), "a password needs a username."),
        (config.cert_file.is_some() != config.key_file.is_some(), "cert_file and key_file need each other."),
        (
            has_certificates && !config.urls.is_empty() && !config.urls.iter().any(|url| url.tls),
            "certificates are given, but the connection would not be encrypted. Begin the url with mqtts://.",
        ),
    ];
    for (_, rule) in rules.iter().filter(|(broken, _)| *broken) {
        table.report.fault(&place, || format!("mqtt: {rule}"));
    }
    table.finish();
    config
}

fn urls(field: Field) -> Option<Vec<BrokerUrl>> {
    if matches!(&field.node.value, super::tree::Value::List(urls) if urls.is_empty()) {
        return field
            .refuse(|| "the list is empty. Name a broker, such as \"mqtt://127.0.0.1:1883\".".into());
    }
    let url = |item: &Field| item.text()?.parse().map_or_else(|fault| item.refuse(|| fault), Some);
    Some(field.items().iter().filter_map(url).collect())
}

/// A topic's first levels, without a slash after them.
fn topic_root(text: &str) -> Option<String> {
    let text = text.trim_end_matches('/');
    let odd = |letter: char| letter.is_control() || "+#".contains(letter);
    let fits = text.len() <= 128 && !text.starts_with('$') && !text.contains(odd);
    (fits && !text.split('/').any(str::is_empty)).then(|| text.into())
}

fn topic(field: Field) -> Option<String> {
    let wanted = "a topic of at most 128 bytes without +, #, an empty level or a leading $";
    topic_root(&field.text()?).or_else(|| field.expected(wanted))
}

fn spool_size(field: Field) -> Option<u64> {
    let size = field.written().and_then(units::size).filter(|size| *size == 0 || *size >= MIN_SPOOL);
    size.or_else(|| field.expected("0, or a size of 64KiB or more with its unit, such as \"64MiB\""))
}

fn readable(field: Field) -> Option<PathBuf> {
    let path = field.path()?;
    if let Err(error) = nix::unistd::access(&path, nix::unistd::AccessFlags::R_OK) {
        field.refuse::<()>(|| format!("cannot read {}: {}.", path.display(), error.desc().to_lowercase()));
    }
    Some(path)
}

/// The first line of a file. The error is the cause.
fn read_password(path: &Path) -> Result<Secret, String> {
    let text = encoding::read(path)?.text;
    let line = text.lines().next().filter(|line| !line.is_empty());
    line.map(|line| Secret(line.into())).ok_or_else(|| "its first line is empty".into())
}

/// From `password` or `password_file`. A variable for either overrides both keys of the file.
fn password(table: &mut Table) -> Option<Secret> {
    let rank = |field: &Field| field.node.place.rank();
    let from_file = |field: Field| {
        // The path stays out of the message, since people put the password itself here by mistake.
        let read = read_password(&field.path()?);
        read.map_or_else(|cause| field.refuse(|| format!("cannot read that file: {cause}.")), Some)
    };
    let secret = match (table.take("password"), table.take("password_file")) {
        (Some(word), Some(file)) if rank(&word) == rank(&file) => {
            file.refuse(|| "give either password or password_file, not both.".into())
        }
        (word, Some(file)) if word.as_ref().is_none_or(|word| rank(word) < rank(&file)) => from_file(file),
        (word, _) => word?.secret(),
    };
    secret.filter(|secret| !secret.0.is_empty())
}

pub fn http(mut table: Table) -> HttpConfig {
    let listen = table.take("listen");
    let place = listen.as_ref().map_or(&table.place, |field| &field.node.place).clone();
    let host = |item: &Field| {
        let host = item.text()?.to_ascii_lowercase();
        if is_host_name(&host) { Some(host) } else { item.expected("a host name without scheme or port") }
    };
    let config = HttpConfig {
        listen: listen.and_then(socket).unwrap_or((Ipv4Addr::LOCALHOST, HTTP_PORT).into()),
        password: password(&mut table),
        hosts: table.take("hosts").map(Field::items).iter().flatten().filter_map(host).collect(),
    };
    if config.password.is_none() && !config.listen.ip().to_canonical().is_loopback() {
        let cure = "Add password or password_file, or listen on 127.0.0.1.";
        table
            .report
            .fault(&place, || format!("http.listen: other machines can reach {}. {cure}", config.listen));
    }
    table.finish();
    config
}

fn socket(field: Field) -> Option<SocketAddr> {
    let text = field.text()?;
    let text = text.trim_start_matches("http://").trim_end_matches('/');
    let local_port = text.trim_start_matches("localhost:").parse::<u16>();
    let address =
        local_port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).ok().or_else(|| text.parse().ok());
    address.or_else(|| {
        field.expected("an IP address with a port, such as \"127.0.0.1:8710\" or \"0.0.0.0:8710\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broker_may_be_given_in_any_usual_way() {
        for (given, meant) in [
            ("mqtt://broker", "mqtt://broker:1883"),
            ("MQTTS://Broker.local/", "mqtts://broker.local:8883"),
            (" 192.0.2.7:1884 ", "mqtt://192.0.2.7:1884"),
            ("broker:8883", "mqtts://broker:8883"),
            ("tcp://core-mosquitto:8883", "mqtt://core-mosquitto:8883"),
            ("[2001:db8::1]:1884", "mqtt://[2001:db8::1]:1884"),
            ("::1", "mqtt://[::1]:1883"),
        ] {
            let url: BrokerUrl = given.parse().unwrap();
            assert_eq!(url.to_string(), meant);
            assert_eq!(meant.parse(), Ok(url));
        }
    }

    #[test]
    fn a_doubtful_broker_is_refused_without_showing_its_login() {
        let login = ["mqtt://me:hunter2@broker", "me:hunter2", "mqtt://broker?password=hunter2"];
        for given in ["", "1883", "192.168.1", "ws://a", "a:0", "a:65536", "a/b", "a b"].iter().chain(&login)
        {
            assert!(!given.parse::<BrokerUrl>().unwrap_err().contains("hunter2"), "{given}");
        }
    }
}
