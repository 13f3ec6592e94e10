//! What each path answers.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use tokio::sync::{Mutex, oneshot};

use super::gate::Gate;
use super::snapshot::{Choice, DeviceState, Scope, Snapshot};
use super::{Inquiry, bundle, metrics};
use crate::config::HttpConfig;
use crate::inbox::Post;

type Response = hyper::Response<Full<Bytes>>;

const SNAPSHOT_WITHIN: Duration = Duration::from_secs(10);

const TEXT: &str = "text/plain; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const PROMETHEUS: &str = "text/plain; version=0.0.4; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/agent.js", SCRIPT, include_str!("page/agent.js")),
    ("/devices.js", SCRIPT, include_str!("page/devices.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/format.js", SCRIPT, include_str!("page/format.js")),
];

const ON_EVERY_ANSWER: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
];

pub struct Routes<M> {
    gate: Gate,
    /// Locked while a document is made, so that however many ask, the site has one inquiry waiting.
    site: Mutex<Post<Inquiry, M>>,
}

impl<M> Routes<M> {
    pub fn new(config: &HttpConfig, site: Post<Inquiry, M>) -> Self {
        let machine = nix::unistd::gethostname().unwrap_or_default();
        Routes { gate: Gate::new(config, &machine.to_string_lossy()), site: Mutex::new(site) }
    }

    pub async fn answer(&self, request: &Parts) -> Response {
        let response = self.route(request).await;
        let add = |response, (name, value)| with(response, HeaderName::from_static(name), value);
        ON_EVERY_ANSWER.into_iter().fold(response, add)
    }

    async fn route(&self, request: &Parts) -> Response {
        let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
        if !self.gate.is_for_us(request) {
            let cure = "This host name is not the agent's. Use its address, or add the name to http.hosts.";
            return say(StatusCode::FORBIDDEN, cure);
        }
        if !matches!(request.method, Method::GET | Method::HEAD) {
            let cure = "HTTP only reads. Send commands through the broker.";
            return with(say(StatusCode::METHOD_NOT_ALLOWED, cure), header::ALLOW, "GET, HEAD");
        }
        // Watchdogs have no password, and learn no more than that the agent lives.
        if (path, query) == ("/healthz", "") {
            let alive = self.document(Scope::Nothing, |_| say(StatusCode::OK, "ok"));
            return alive.await;
        }
        if !self.gate.admits(request).await {
            let refusal = say(StatusCode::UNAUTHORIZED, "Give http.password, with any user name.");
            return with(refusal, header::WWW_AUTHENTICATE, r#"Basic realm="busloom", charset="UTF-8""#);
        }
        match (path, query) {
            ("/healthz", "strict") => self.document(Scope::View(Choice::brief()), health).await,
            ("/healthz", _) => say(StatusCode::BAD_REQUEST, "The only parameter here is `strict`."),
            ("/metrics", _) => {
                let render = |snapshot| content(PROMETHEUS, metrics::render(&snapshot));
                self.document(Scope::View(Choice::default()), render).await
            }
            ("/status.json", _) => match choice(query) {
                Ok(choice) => self.document(Scope::View(choice), json).await,
                Err(fault) => say(StatusCode::BAD_REQUEST, fault),
            },
            ("/support.txt", _) => self.document(Scope::Support, download).await,
            _ => match FILES.iter().find(|(known, ..)| *known == path) {
                Some((_, kind, text)) => content(kind, *text),
                None => {
                    say(StatusCode::NOT_FOUND, "Try /, /status.json, /metrics, /healthz or /support.txt.")
                }
            },
        }
    }

    /// The site only copies values. They become text on another thread, where no reading waits for it.
    async fn document(&self, scope: Scope, render: fn(Snapshot) -> Response) -> Response {
        let made = tokio::time::timeout(SNAPSHOT_WITHIN, async {
            let site = self.site.lock().await;
            let (answer, snapshot) = oneshot::channel();
            site.send(Inquiry { scope, answer }).await;
            let snapshot = snapshot.await.ok()?;
            if snapshot.devices.is_empty() {
                return Some(render(snapshot));
            }
            tokio::task::spawn_blocking(move || render(snapshot)).await.ok()
        });
        let late = || say(StatusCode::SERVICE_UNAVAILABLE, "The agent is stopping, or too busy to answer.");
        made.await.ok().flatten().unwrap_or_else(late)
    }
}

fn choice(query: &str) -> Result<Choice, &'static str> {
    let mut choice = Choice::default();
    for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        // Names need no escaping, but some clients escape the comma.
        let value = value.replace("%2C", ",").replace("%2c", ",");
        let items = value.split(',').filter(|item| !item.is_empty());
        match name {
            "focus" => choice.focus = Some(items.map(String::from).collect()),
            "trends" => choice.trends = true,
            "traffic" => {
                let ids = items.map(str::parse).collect::<Result<_, _>>();
                choice.traffic = ids.map_err(|_| "`traffic` takes the ids of links, as in traffic=2,5.")?;
            }
            _ => return Err("The parameters here are `focus`, `trends` and `traffic`."),
        }
    }
    Ok(choice)
}

fn health(snapshot: Snapshot) -> Response {
    let absent = snapshot.devices.iter().filter(|device| device.state != DeviceState::Online);
    let mut faults = Vec::from_iter(absent.map(|device| format!("{} is not online", device.key)));
    faults.extend((!snapshot.broker.connected).then(|| "the broker is not connected".into()));
    if faults.is_empty() {
        return say(StatusCode::OK, "ok");
    }
    say(StatusCode::SERVICE_UNAVAILABLE, &faults.join("\n"))
}

fn json(snapshot: Snapshot) -> Response {
    content("application/json", serde_json::to_vec(&snapshot).unwrap_or_default())
}

fn download(snapshot: Snapshot) -> Response {
    let attachment = format!("attachment; filename=\"{}\"", bundle::file_name(&snapshot));
    with(content(TEXT, bundle::render(snapshot)), header::CONTENT_DISPOSITION, &attachment)
}

fn content(kind: &str, body: impl Into<Bytes>) -> Response {
    with(Response::new(Full::new(body.into())), header::CONTENT_TYPE, kind)
}

fn say(status: StatusCode, text: &str) -> Response {
    let mut response = content(TEXT, format!("{text}\n"));
    *response.status_mut() = status;
    response
}

fn with(mut response: Response, name: HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_read_with_plain_or_escaped_commas() {
        let read = choice("focus=a,b%2Cc&trends&traffic=2%2c5").unwrap();
        assert_eq!(Vec::from_iter(read.focus.unwrap()), ["a", "b", "c"]);
        assert_eq!((read.trends, Vec::from_iter(read.traffic)), (true, vec![2, 5]));
        assert!(choice("focus=").unwrap().focus.unwrap().is_empty());
        assert!(choice("").unwrap().focus.is_none());
    }

    #[test]
    fn any_query_is_read_or_refused() {
        let mut random = fastrand::Rng::with_seed(9);
        let pieces = ["focus", "traffic", "trends", "=", "&", ",", "%2C", "%", "7", "99999999999", "ü"];
        for _ in 0..5000 {
            let query =
                String::from_iter((0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]));
            assert!(choice(&format!("{query}&misspelt")).is_err(), "{query}");
        }
    }
}
