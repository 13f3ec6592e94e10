//! Who may ask: the host name in the request, and the password.

use std::net::IpAddr;
use std::time::Duration;

use base64::Engine;
use busloom_plugin_api::Time;
use hyper::header::{AUTHORIZATION, HOST};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;
use tokio::sync::Mutex;

use crate::clock;
use crate::config::{HttpConfig, Secret};

/// After a wrong password no other is looked at for this long, from whichever client.
const GUESS_PAUSE: Duration = Duration::from_millis(250);

pub struct Gate {
    names: Vec<String>,
    password: Option<Secret>,
    next_guess: Mutex<Time>,
}

impl Gate {
    /// `machine` is this machine's host name.
    pub fn new(config: &HttpConfig, machine: &str) -> Gate {
        let short = machine.split('.').next().unwrap_or(machine);
        let own = ["localhost", machine, short, &format!("{short}.local")].map(String::from);
        let names = own.into_iter().chain(config.hosts.clone()).filter(|name| !name.is_empty()).collect();
        Gate { names, password: config.password.clone(), next_guess: Mutex::new(Time::ZERO) }
    }

    /// A web site can point a name of its own at this machine, and so read the page through a visitor's
    /// browser. It cannot do that with an address.
    pub fn is_for_us(&self, request: &Parts) -> bool {
        let mut hosts = request.headers.get_all(HOST).iter();
        let (Some(host), None) = (hosts.next(), hosts.next()) else { return false };
        Authority::try_from(host.as_bytes()).is_ok_and(|host| self.knows(&host))
            && request.uri.authority().is_none_or(|target| self.knows(target))
    }

    fn knows(&self, authority: &Authority) -> bool {
        let host = authority.host().trim_end_matches('.');
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let is_named = self.names.iter().any(|name| name.trim_end_matches('.').eq_ignore_ascii_case(host));
        (is_address || is_named) && !authority.as_str().contains('@')
    }

    pub async fn admits(&self, request: &Parts) -> bool {
        let Some(Secret(password)) = &self.password else { return true };
        let Some(guess) = password_in(request) else { return false };
        let mut next_guess = self.next_guess.lock().await;
        if clock::now() < *next_guess {
            clock::sleep_until(*next_guess).await;
        }
        let right = bool::from(guess.ct_eq(password.as_bytes()));
        if !right {
            *next_guess = clock::now() + GUESS_PAUSE;
        }
        right
    }
}

/// From Basic authentication, whatever the user's name.
fn password_in(request: &Parts) -> Option<Vec<u8>> {
    let (scheme, login) = request.headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let mut login = base64::engine::general_purpose::STANDARD.decode(login.trim()).ok()?;
    let colon = login.iter().position(|byte| *byte == b':')?;
    scheme.eq_ignore_ascii_case("basic").then(|| login.split_off(colon + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gate() -> Gate {
        let config = HttpConfig {
            listen: ([127, 0, 0, 1], 0).into(),
            password: Some(Secret("open sesame".into())),
            hosts: vec!["energy.example".into()],
        };
        Gate::new(&config, "cellar.lan")
    }

    fn request(target: &str, headers: &[(&str, &str)]) -> Parts {
        let add = |request: hyper::http::request::Builder, (name, value): &(&str, &str)| {
            request.header(*name, value.as_bytes())
        };
        headers.iter().fold(hyper::Request::get(target), add).body(()).expect("a request").into_parts().0
    }

    #[test]
    fn addresses_and_own_names_are_served_and_lookalikes_are_not() {
        let serves = |host| gate().is_for_us(&request("/", &[("host", host)]));
        for host in ["192.0.2.7:80", "[::1]:1", "LocalHost", "cellar", "cellar.lan.", "cellar.local:8710"] {
            assert!(serves(host), "{host}");
        }
        assert!(serves("energy.example"));
        for host in ["", ".", "a.test", "cellar.a.test", "127.0.0.1.a.test", "a.test@cellar", "a b"] {
            assert!(!serves(host), "{host}");
        }
        assert!(!gate().is_for_us(&request("/", &[])));
        assert!(!gate().is_for_us(&request("/", &[("host", "cellar"), ("host", "a.test")])));
        assert!(!gate().is_for_us(&request("http://a.test/", &[("host", "cellar")])));
    }

    #[tokio::test]
    async fn only_the_whole_password_admits_and_a_wrong_one_delays_the_next() {
        let gate = gate();
        let login = |text| request("/", &[("authorization", text)]);
        // The example of RFC 7617, and the same without its last two letters.
        let (right, short) = ("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==", "Basic QWxhZGRpbjpvcGVuIHNlc2E=");
        let began = clock::now();
        for wrong in ["Basic", "Basic !", "Bearer QWxhZGRpbjpvcGVuIHNlc2FtZQ==", short] {
            assert!(!gate.admits(&login(wrong)).await, "{wrong}");
        }
        assert!(gate.admits(&login(right)).await);
        assert!(clock::now() - began >= GUESS_PAUSE);
    }

    #[test]
    fn no_header_causes_a_panic_or_passes_by_chance() {
        let (gate, mut random) = (gate(), fastrand::Rng::with_seed(9));
        let pieces = ["Basic ", "[", "]", ":", ".", "@", "=", " ", "%", "a", "Og==", "8710", "ü"];
        for _ in 0..5000 {
            let text =
                String::from_iter((0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]));
            let request = request("/", &[("host", &text), ("authorization", &text)]);
            assert!(!gate.is_for_us(&request) || text.contains('['), "{text}");
            assert_ne!(password_in(&request), Some(b"open sesame".to_vec()));
        }
    }
}
