//! A web server on loopback that writes down every request, and misbehaves when it is told to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use quinn::rustls::pki_types::PrivateKeyDer;
use quinn::rustls::{ServerConfig, ServerConnection, StreamOwned};

/// What to do with the files whose paths hold some text.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Trick {
    #[default]
    Honest,
    /// Sends so many bytes of each reply, and hangs up.
    Cut(usize),
    /// Sends so many bytes of each reply, and then nothing.
    Stall(usize),
    /// Waits before it answers.
    Delay(Duration),
    IgnoreRanges,
    /// Answers a range request with this status.
    RefuseRanges(u16),
    /// Sends a range that starts so many bytes after the one asked for, and says so.
    ShiftRanges(isize),
    /// Sends at most so many bytes of a file in one reply, and says so.
    ShortRanges(usize),
    /// Sends a file and 64 MiB more.
    Flood,
    CloseAfterEachReply,
    /// Names no length, sends at most so many bytes, and hangs up with no TLS `close_notify`.
    NoLength(usize),
    Status(u16),
    /// Answers with this status, and these lines among its headers.
    Headers(u16, &'static str),
    /// Sends this line among its headers, and these bytes in place of the file.
    Replace(&'static str, &'static [u8]),
    /// Answers with status 503 until so long after its last reply, as nginx's `limit_req` does.
    OneRequestEvery(Duration),
    /// Redirects to this start, followed by the path without its first folder.
    Redirect(String),
    /// As [`Self::Redirect`], but with a signature after the path.
    SignedRedirect(String),
}

#[derive(Clone, Default)]
struct Play {
    paths: String,
    trick: Trick,
}

#[derive(Default)]
struct Shared {
    play: Play,
    /// These go first, one for each request that they match.
    once: Vec<Play>,
    heads: Vec<String>,
    last_served: Option<Instant>,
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
        Self::over(root, Some)
    }

    /// A host with TLS, which writes its certificate to `host.pem` in `root`.
    pub fn with_tls(root: PathBuf) -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(root.join("host.pem"), made.cert.pem()).unwrap();
        let key = PrivateKeyDer::try_from(made.signing_key.serialize_der()).unwrap();
        let client =
            lwpir_protocol::internal::quic::https_config(Some(made.cert.pem().as_bytes())).unwrap();
        let config = ServerConfig::builder_with_provider(Arc::clone(client.crypto_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![made.cert.der().clone()], key);
        let config = Arc::new(config.unwrap());
        Self::over(root, move |stream| {
            Some(StreamOwned::new(ServerConnection::new(Arc::clone(&config)).ok()?, stream))
        })
    }

    fn over<S: Read + Write>(
        root: PathBuf,
        wrap: impl Fn(TcpStream) -> Option<S> + Clone + Send + 'static,
    ) -> Self {
        let shared = Arc::<Mutex<Shared>>::default();
        let for_threads = Arc::clone(&shared);
        let port = listen(move |stream| {
            let mut stream = BufReader::new(wrap(stream)?);
            loop {
                respond(&mut stream, &root, &for_threads)?;
            }
        });
        Self { port, shared }
    }

    pub fn play(&self, paths: &str, trick: Trick) {
        self.shared.lock().unwrap().play = Play { paths: paths.to_owned(), trick };
    }

    /// Plays `trick` for one request, before the one that lasts.
    pub fn play_once(&self, paths: &str, trick: Trick) {
        self.shared.lock().unwrap().once.push(Play { paths: paths.to_owned(), trick });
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

impl Shared {
    fn trick_for(&mut self, path: &str) -> Trick {
        let play = match self.once.iter().position(|play| path.contains(&play.paths)) {
            Some(place) => self.once.remove(place),
            None => self.play.clone(),
        };
        match play.trick {
            _ if !path.contains(&play.paths) => Trick::Honest,
            Trick::OneRequestEvery(gap) => {
                if self.last_served.is_some_and(|last| last.elapsed() < gap) {
                    return Trick::Status(503);
                }
                self.last_served = Some(Instant::now());
                Trick::Honest
            }
            trick => trick,
        }
    }
}

struct Response {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Response {
    fn new(status: u16, headers: &str, body: &[u8]) -> Self {
        Self { status, headers: headers.to_owned(), body: body.into() }
    }

    fn redirect(location: &str) -> Self {
        Self::new(302, &format!("Location: {location}\r\n"), b"moved")
    }

    fn range(file: &[u8], start: usize, most: usize) -> Self {
        let end = file.len().min(start.saturating_add(most));
        let header = format!("Content-Range: bytes {start}-{}/{}\r\n", end - 1, file.len());
        Self::new(206, &header, &file[start..end])
    }

    fn to(head: &str, root: &Path, trick: &Trick) -> Option<Self> {
        let path = path_of(head).split('?').next()?;
        let in_site = path.split_once('/').map_or(path, |(_, rest)| rest);
        let range = head.lines().find_map(|line| line.strip_prefix("range: bytes="));
        let (first, last) = range.map(|range| range.split_once('-').unwrap()).unzip();
        let offset = first.map(|first| first.parse::<usize>().unwrap());
        let last = last.and_then(|last| last.parse::<usize>().ok());
        let asked = last.zip(offset).map_or(usize::MAX, |(last, first)| last + 1 - first);
        Some(match (std::fs::read(root.join(path)), trick, offset) {
            (_, Trick::Status(status), _) | (_, Trick::RefuseRanges(status), Some(_)) => {
                Self::new(*status, "", b"")
            }
            (_, Trick::Headers(status, headers), _) => Self::new(*status, headers, b""),
            (_, Trick::Replace(header, body), _) => Self::new(200, header, body),
            (_, Trick::Redirect(start), _) => Self::redirect(&format!("{start}/{in_site}")),
            (_, Trick::SignedRedirect(start), _) => {
                Self::redirect(&format!("{start}/{in_site}?signature=a%2Fsecret"))
            }
            (Err(_), ..) => Self::new(404, "", b"not found"),
            (Ok(file), Trick::Flood, _) => Self::new(200, "", &[file, vec![0; 64 << 20]].concat()),
            (Ok(file), Trick::ShortRanges(most), _) => {
                Self::range(&file, offset.unwrap_or(0), asked.min(*most))
            }
            (Ok(file), Trick::IgnoreRanges, _) | (Ok(file), _, None) => Self::new(200, "", &file),
            (Ok(file), Trick::ShiftRanges(shift), Some(offset)) => {
                Self::range(&file, offset.strict_add_signed(*shift), usize::MAX)
            }
            (Ok(file), _, Some(offset)) => Self::range(&file, offset, asked),
        })
    }
}

/// `None` ends the connection.
fn respond(
    stream: &mut BufReader<impl Read + Write>,
    root: &Path,
    shared: &Mutex<Shared>,
) -> Option<()> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        stream.read_line(&mut head).ok().filter(|&bytes| bytes > 0)?;
    }
    let trick = {
        let shared = &mut *shared.lock().unwrap();
        shared.heads.push(head.clone());
        shared.trick_for(path_of(&head))
    };
    if let Trick::Delay(delay) = trick {
        std::thread::sleep(delay);
    }
    let Response { status, mut headers, body } = Response::to(&head, root, &trick)?;
    headers += "Set-Cookie: tag=1\r\nETag: \"tag\"\r\n";
    if !matches!(trick, Trick::NoLength(_)) {
        headers += &format!("Content-Length: {}\r\n", body.len());
    }
    let sent = match trick {
        Trick::Cut(bytes) | Trick::Stall(bytes) | Trick::NoLength(bytes) => bytes.min(body.len()),
        _ => body.len(),
    };
    let head = format!("HTTP/1.1 {status} X\r\n{headers}\r\n");
    stream.get_mut().write_all(&[head.as_bytes(), &body[..sent]].concat()).ok()?;
    stream.get_mut().flush().ok()?;
    let hangs_up = match trick {
        Trick::CloseAfterEachReply | Trick::NoLength(_) => true,
        Trick::Cut(_) => sent < body.len(),
        _ => false,
    };
    (!hangs_up).then_some(())
}
