//! Who is served, within which limits, and when anything listens at all.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use busloom_tests::{Agent, Answer, Mosquitto, Observer, PATIENCE, Pty, eventually, free_port};

use super::{Served, block, monitor};

/// "Aladdin" and "open sesame", as in RFC 7617.
pub const RIGHT_PASSWORD: &str = "Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==";
const ROUTES: [&str; 6] = ["/", "/main.js", "/status.json", "/metrics", "/support.txt", "/healthz?strict"];

fn listening_sockets(agent: &Agent) -> usize {
    let process = format!("/proc/{}", agent.process().id());
    let descriptors = std::fs::read_dir(format!("{process}/fd")).expect("the agent runs").flatten();
    let own = Vec::from_iter(descriptors.filter_map(|descriptor| descriptor.path().read_link().ok()));
    let tables = ["tcp", "tcp6"].map(|table| std::fs::read_to_string(format!("{process}/net/{table}")));
    let rows = tables.iter().flatten().flat_map(|table| table.lines());
    rows.map(|row| Vec::from_iter(row.split_whitespace()))
        .filter(|row| row[3] == "0A" && own.contains(&format!("socket:[{}]", row[9]).into()))
        .count()
}

fn expect_reading(observer: &Observer, pty: &Pty, millivolts: u32) {
    eventually("a reading", || {
        pty.write(&block(millivolts));
        let state = observer.latest("busloom/test/shunt/state")?.json();
        (state["battery_voltage"] == f64::from(millivolts) / 1000.0).then_some(())
    });
}

fn connect(served: &Served) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", served.port)).expect("the agent listens");
    stream.set_read_timeout(Some(PATIENCE)).expect("a socket takes a time-out");
    stream
}

fn is_closed_by_the_agent(mut stream: &TcpStream) -> bool {
    let outcome = stream.read_to_end(&mut Vec::new());
    outcome.err().is_none_or(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
}

#[test]
fn everything_but_liveness_needs_the_password() {
    let served = Served::start("password = \"open sesame\"");
    served.agent.wait_for_log("connected to");
    for route in ROUTES {
        let refusal = served.get(route, &[]);
        assert_eq!(refusal.status, 401, "{route}");
        assert!(refusal.header("www-authenticate").unwrap().starts_with("Basic "));
        assert_eq!(served.get(route, &["Authorization: Basic YTpi"]).status, 401, "{route}");
        assert_eq!(served.get(route, &[RIGHT_PASSWORD]).status, 200, "{route}");
    }
    assert_eq!(served.get("/healthz", &[]).body, "ok\n");
}

#[test]
fn foreign_host_and_every_writing_method_are_refused() {
    let served = Served::start("hosts = [\"energy.example\"]");
    for route in ROUTES {
        let foreign = served.get(route, &["Host: other.example"]);
        assert!(foreign.status == 403 && foreign.body.contains("http.hosts"), "{route}");
        for method in ["POST", "PUT", "PATCH", "DELETE", "OPTIONS"] {
            assert_eq!(Answer::to(served.port, method, route, &[], "").unwrap().status, 405, "{route}");
        }
    }
    let page = served.get("/", &["Host: energy.example:8710"]);
    assert_eq!(page.status, 200);
    assert!(page.header("content-security-policy").unwrap().starts_with("default-src 'none'"));
    assert_eq!(served.get("/../Cargo.toml", &[]).status, 404);
}

#[test]
fn oversized_idle_and_deaf_clients_are_cut_off_while_readings_go_on() {
    let pty = Pty::open();
    let served = Served::start(&monitor(&pty));
    let observer = Observer::new(&served.broker);
    let padded = |bytes| format!("Cookie: {}", "a".repeat(bytes));
    assert_eq!(served.get("/", &[&padded(8000)]).status, 200);
    assert!(Answer::to(served.port, "GET", "/", &[&padded(40_000)], "").is_none_or(|it| it.status == 431));

    let idle = Vec::from_iter((0..100).map(|_| connect(&served)));
    assert_eq!(served.get("/healthz", &[]).status, 200);
    assert!(idle[..100 - 32].iter().all(|stream| {
        stream.set_read_timeout(Some(std::time::Duration::from_secs(5))).unwrap();
        is_closed_by_the_agent(stream)
    }));

    // Far more answers than the sockets' buffers hold, and none is read.
    let mut deaf = connect(&served);
    deaf.write_all("GET /style.css HTTP/1.1\r\nHost: [::1]\r\n\r\n".repeat(1200).as_bytes()).unwrap();
    let mut halting = connect(&served);
    halting.write_all(b"GET / HTTP/1.1\r\nHo").unwrap();
    expect_reading(&observer, &pty, 12_345);
    expect_reading(&observer, &pty, 12_346);
    assert!(is_closed_by_the_agent(&halting) && is_closed_by_the_agent(&idle[99]));
}

#[test]
fn server_comes_changes_and_goes_with_a_reload() {
    let (broker, port) = (Mosquitto::start(), free_port());
    let agent = Agent::start(&broker, "");
    agent.wait_for_log("connected to");
    assert_eq!(listening_sockets(&agent), 0);
    for (password, status) in [("", 200), ("password = \"open sesame\"", 401)] {
        agent.reload(&format!("[http]\nlisten = {port}\n{password}"));
        eventually("the new settings", || {
            Answer::to(port, "GET", "/", &[], "").filter(|it| it.status == status)
        });
        assert_eq!(listening_sockets(&agent), 1);
    }
    assert!(!agent.log().contains("cannot listen"));
    agent.reload("");
    eventually("the port to close", || (listening_sockets(&agent) == 0).then_some(()));
}

#[test]
fn taken_port_costs_no_reading_and_is_used_once_it_is_free() {
    let (broker, port, pty) = (Mosquitto::start(), free_port(), Pty::open());
    let occupant = TcpListener::bind(("127.0.0.1", port)).unwrap();
    let agent = Agent::start(&broker, &format!("[http]\nlisten = {port}\n{}", monitor(&pty)));
    agent.wait_for_log(&format!("cannot listen on 127.0.0.1:{port}: another program has that port"));
    expect_reading(&Observer::new(&broker), &pty, 12_345);
    drop(occupant);
    assert_eq!(eventually("the page", || Answer::to(port, "GET", "/healthz", &[], "")).status, 200);
}
