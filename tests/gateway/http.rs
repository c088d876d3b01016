//! A client that sends exactly the headers that it is given.

#![allow(dead_code, reason = "the tests and the benchmark each use a part of this")]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

/// What pip or curl sends.
pub const PROGRAM: &str = "User-Agent: curl/8\r\n";
/// What a browser sends when its user clicks on a link.
pub const CLICK: &str = "User-Agent: Mozilla/5.0\r\nSec-Fetch-Site: same-origin\r\n\
    Sec-Fetch-Mode: navigate\r\nSec-Fetch-Dest: document\r\nSec-Fetch-User: ?1\r\n";
/// What it sends for a page's picture.
pub const PICTURE: &str = "User-Agent: Mozilla/5.0\r\nSec-Fetch-Site: same-origin\r\n\
    Sec-Fetch-Mode: no-cors\r\nSec-Fetch-Dest: image\r\n";

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    /// All its lines, as they came.
    pub head: String,
    pub body: Vec<u8>,
}

impl Reply {
    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map_or("", |(_, value)| value)
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", String::from_utf8_lossy(&self.body));
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.text().contains(words), "{words:?} is not in: {}", self.text());
        self
    }
}

pub struct Connection {
    stream: BufReader<TcpStream>,
    /// What it sends as `Host`.
    pub host: String,
}

impl Connection {
    pub fn to(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream: BufReader::new(stream), host: address.to_owned() }
    }

    pub fn send(&mut self, method: &str, path: &str, headers: &str) {
        let head = format!("{method} {path} HTTP/1.1\r\nHost: {}\r\n{headers}\r\n", self.host);
        self.stream.get_mut().write_all(head.as_bytes()).unwrap();
    }

    pub fn ask(&mut self, method: &str, path: &str, headers: &str) -> Reply {
        self.send(method, path, headers);
        let mut reply = self.read_head();
        if method != "HEAD" && reply.status != 304 {
            self.read_body(&mut reply);
        }
        reply
    }

    pub fn read_head(&mut self) -> Reply {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(self.stream.read_line(&mut head).unwrap() > 0, "it hung up after {head:?}");
        }
        Reply { status: head[9..12].parse().unwrap(), head, body: Vec::new() }
    }

    pub fn read_body(&mut self, reply: &mut Reply) {
        if let Ok(length) = reply.header("content-length").parse() {
            return self.read(length, &mut reply.body);
        }
        loop {
            let mut line = String::new();
            self.stream.read_line(&mut line).unwrap();
            let length = usize::from_str_radix(line.trim_end(), 16).unwrap();
            self.read(length, &mut reply.body);
            self.read(2, &mut Vec::new());
            if length == 0 {
                return;
            }
        }
    }

    fn read(&mut self, length: usize, body: &mut Vec<u8>) {
        body.reserve(length);
        assert_eq!(self.stream.by_ref().take(length as u64).read_to_end(body).unwrap(), length);
    }
}
