//! Plain HTTP to a port on loopback, so that a test decides every byte of a request.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use crate::{Json, PATIENCE};

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// The status line and the headers.
    pub head: String,
    pub body: String,
}

impl Answer {
    /// `headers` are whole lines. `None` if nothing answers.
    pub fn to(port: u16, method: &str, path: &str, headers: &[&str], body: &str) -> Option<Answer> {
        let mut request = format!("{method} {path} HTTP/1.1\r\nContent-Length: {}\r\n", body.len());
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            request += &format!("Host: 127.0.0.1:{port}\r\n");
        }
        request.extend(headers.iter().map(|header| format!("{header}\r\n")));
        let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
        stream.set_read_timeout(Some(3 * PATIENCE)).ok()?;
        stream.write_all(format!("{request}\r\n{body}").as_bytes()).ok()?;
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            stream.read_line(&mut head).ok().filter(|length| *length > 0)?;
        }
        let mut answer = Answer { status: head.split(' ').nth(1)?.parse().ok()?, head, body: String::new() };
        let length = answer.header("content-length").and_then(|length| length.parse().ok()).unwrap_or(0);
        stream.take(length).read_to_string(&mut answer.body).ok()?;
        Some(answer)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(':'));
        headers.find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}
