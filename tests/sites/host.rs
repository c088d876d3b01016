//! A web server on loopback that writes down every request, and misbehaves when it is told to.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

/// What to do with the files whose paths hold some text.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Trick {
    #[default]
    Honest,
    /// Sends so many bytes of each reply, and hangs up.
    Cut(usize),
    /// Sends so many bytes of each reply, and then nothing.
    Stall(usize),
    IgnoreRanges,
    /// Sends a file and 64 MiB more.
    Flood,
    CloseAfterEachReply,
    Status(u16),
    /// Redirects to this start, followed by the path without its first folder.
    Redirect(String),
}

#[derive(Default)]
struct Shared {
    trick: (String, Trick),
    heads: Vec<String>,
}

pub struct Host {
    pub port: u16,
    shared: Arc<Mutex<Shared>>,
}

/// Listens on loopback until the test ends, and gives each connection a thread.
pub fn listen(serve: impl Fn(TcpStream) -> Option<()> + Clone + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    port
}

impl Host {
    pub fn new(root: PathBuf) -> Self {
        let shared = Arc::<Mutex<Shared>>::default();
        let for_threads = Arc::clone(&shared);
        let port = listen(move |stream| {
            let mut stream = BufReader::new(stream);
            loop {
                respond(&mut stream, &root, &for_threads)?;
            }
        });
        Self { port, shared }
    }

    pub fn play(&self, paths: &str, trick: Trick) {
        self.shared.lock().unwrap().trick = (paths.to_owned(), trick);
    }

    /// Each request since the last call, with all its headers.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.shared.lock().unwrap().heads)
    }

    /// As [`Self::requests`], but only their paths, without the first slash.
    pub fn paths(&self) -> Vec<String> {
        self.requests().iter().map(|head| path_of(head).to_owned()).collect()
    }
}

fn path_of(head: &str) -> &str {
    &head.split(' ').nth(1).unwrap()[1..]
}

/// `None` ends the connection.
fn respond(stream: &mut BufReader<TcpStream>, root: &Path, shared: &Mutex<Shared>) -> Option<()> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        stream.read_line(&mut head).ok().filter(|&bytes| bytes > 0)?;
    }
    let path = path_of(&head);
    let trick = {
        let shared = &mut *shared.lock().unwrap();
        shared.heads.push(head.clone());
        if path.contains(&shared.trick.0) { shared.trick.1.clone() } else { Trick::Honest }
    };
    let offset = head.lines().find_map(|line| line.strip_prefix("range: bytes="));
    let offset = offset.map(|range| range.trim_end_matches('-').parse::<usize>().unwrap());
    let mut headers = "Set-Cookie: tag=1\r\nETag: \"tag\"\r\n".to_owned();
    let (status, body) = match (std::fs::read(root.join(path)), &trick, offset) {
        (_, Trick::Status(status), _) => (*status, Vec::new()),
        (_, Trick::Redirect(start), _) => {
            headers += &format!("Location: {start}/{}\r\n", path.split_once('/')?.1);
            (302, b"moved".into())
        }
        (Err(_), ..) => (404, b"not found".into()),
        (Ok(file), Trick::Flood, _) => (200, [file, vec![0; 64 << 20]].concat()),
        (Ok(file), Trick::IgnoreRanges, _) | (Ok(file), _, None) => (200, file),
        (Ok(file), _, Some(offset)) => (206, file[offset..].into()),
    };
    let sent = match trick {
        Trick::Cut(bytes) | Trick::Stall(bytes) => bytes.min(body.len()),
        _ => body.len(),
    };
    let head = format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    stream.get_mut().write_all(&[head.as_bytes(), &body[..sent]].concat()).ok()?;
    let hangs_up = trick == Trick::CloseAfterEachReply
        || (matches!(trick, Trick::Cut(_)) && sent < body.len());
    (!hangs_up).then_some(())
}
