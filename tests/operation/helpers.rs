//! What an operator needs of a sandbox and a server: renames, the log and the metrics.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::{Sandbox, Server, uniform};

pub const MIB: usize = 1 << 20;
/// Longer than both ends' buffers, so an answer that is not read stays under way.
pub const LARGE: usize = 16 * MIB;
/// Only a test that fails waits this long.
pub const MAX_WAIT: Duration = Duration::from_secs(60);

/// Uniform bytes that differ for each name.
pub fn content_of(name: &str, bytes: usize) -> Vec<u8> {
    uniform(
        u64::from_le_bytes(*blake3::hash(name.as_bytes()).as_bytes().first_chunk().unwrap()),
        bytes,
    )
}

impl Sandbox {
    /// Each file holds the [`content_of`] its name.
    pub fn with(files: &[(&str, usize)]) -> Self {
        let sandbox = Self::new();
        files.iter().for_each(|&(name, bytes)| sandbox.add(name, &content_of(name, bytes)));
        sandbox
    }

    pub fn publish(&self, name: &str, content: &[u8]) {
        self.add(".incoming", content);
        fs::rename(self.path("files/.incoming"), self.path("files").join(name)).unwrap();
    }

    #[track_caller]
    pub fn fetch(&self, server: &Server, line: &str) -> Vec<u8> {
        self.run(&format!("fetch {server} {line} --output - --timeout 60")).succeeds().stdout
    }

    /// The names in the server's catalog.
    pub fn listed(&self, server: &Server) -> Vec<String> {
        let files = self.json(&format!("list {server}"));
        files.as_array().unwrap().iter().map(|file| file["name"].as_str().unwrap().into()).collect()
    }

    /// Serves `files/` with metrics, and keeps the log.
    pub fn operate(&self, flags: &str) -> Server {
        let line = format!("serve files --listen 127.0.0.1:0 --metrics 127.0.0.1:0 {flags}");
        Server::start(self.command(&line).stderr(self.log_file()))
    }

    pub fn log_file(&self) -> File {
        File::options().create(true).append(true).open(self.path("log")).unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }
}

impl Server {
    pub fn scraper(&self) -> TcpStream {
        TcpStream::connect(self.ready["metrics"].as_str().unwrap()).unwrap()
    }

    pub fn http(&self, request: &str) -> String {
        let mut stream = self.scraper();
        let mut reply = String::new();
        stream.write_all(format!("{request} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        reply
    }

    pub fn metric(&self, name: &str) -> u64 {
        let text = self.http("GET /metrics");
        let start = format!("lwpir_{name} ");
        text.lines().find_map(|line| line.strip_prefix(&start)).expect(name).parse().unwrap()
    }
}
