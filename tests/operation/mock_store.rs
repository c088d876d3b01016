//! An S3 store on loopback, which misbehaves as a test tells it to.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::support::{Sandbox, Server};

/// Changes the reply that a well-behaved store would give.
type Quirk = dyn Fn(&Request, &mut Reply) + Send + Sync;
/// Runs before a request takes effect, and can hold it up.
type Delay = dyn Fn(&Request) + Send + Sync;

#[derive(Default)]
pub struct State {
    pub objects: BTreeMap<String, Vec<u8>>,
    pub requests: Vec<Request>,
    /// The query parameters that the store does not know. With `list-type`, it gives no tokens.
    pub ignored_parameters: Vec<&'static str>,
    pub refuses_deletes: bool,
    pub ignores_conditions: bool,
    pub on_the_way: Option<Arc<Delay>>,
}

#[derive(Clone)]
pub struct Request {
    pub method: String,
    /// Empty for a listing.
    pub key: String,
    pub query: HashMap<String, String>,
    pub headers: HashMap<String, String>,
    body: Vec<u8>,
}

#[derive(Default)]
pub struct Reply {
    pub status: u16,
    pub headers: BTreeMap<&'static str, String>,
    pub body: Vec<u8>,
    /// Send nothing, and wait for the other end to close.
    pub hangs: bool,
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        let headers = [("Content-Length", body.len().to_string())].into();
        Self { status, headers, body, hangs: false }
    }

    pub fn error(status: u16, code: &str, key: &str) -> Self {
        Self::new(status, format!("<Error><Code>{code}</Code><Key>{key}</Key></Error>"))
    }
}

pub struct MockStore {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl MockStore {
    pub fn new(quirk: impl Fn(&Request, &mut Reply) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let store = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let (state, quirk): (_, Arc<Quirk>) = (Arc::clone(&store.state), Arc::new(quirk));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = Arc::clone(&state);
                let quirk = Arc::clone(&quirk);
                std::thread::spawn(move || respond(&stream, &state, &*quirk));
            }
        });
        store
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn put(&self, key: &str, content: &[u8]) {
        self.state().objects.insert(key.to_owned(), content.to_vec());
    }

    /// `lwpir serve`, with an environment in which it can reach this store and nothing else.
    pub fn command(&self, sandbox: &Sandbox, arguments: &str) -> Command {
        let line = format!("serve {arguments} --listen 127.0.0.1:0 --metrics 127.0.0.1:0");
        self.lwpir(sandbox, &line)
    }

    /// Any command, in that environment.
    pub fn lwpir(&self, sandbox: &Sandbox, line: &str) -> Command {
        let mut command = sandbox.command(line);
        command.env_clear().env("LWPIR_STATE", sandbox.path("state")).envs([
            ("AWS_ENDPOINT", &*format!("http://{}", self.address)),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
        ]);
        command
    }

    pub fn serve(&self, sandbox: &Sandbox, arguments: &str) -> Server {
        Server::start(self.command(sandbox, arguments).stderr(sandbox.log_file()))
    }
}

fn respond(mut stream: &TcpStream, state: &Mutex<State>, quirk: &Quirk) -> Option<()> {
    let request = read_request(stream)?;
    let delay = state.lock().unwrap().on_the_way.clone();
    delay.inspect(|delay| delay(&request));
    let mut reply = state.lock().unwrap().reply_to(&request);
    quirk(&request, &mut reply);
    if reply.hangs {
        return stream.read(&mut [0]).ok().map(drop);
    }
    let headers: String = reply.headers.iter().map(|(k, v)| format!("{k}: {v}\r\n")).collect();
    let head = format!("HTTP/1.1 {} X\r\n{headers}Connection: close\r\n\r\n", reply.status);
    let body = if request.method == "HEAD" { &[] } else { &reply.body[..] };
    stream.write_all(&[head.as_bytes(), body].concat()).ok()
}

fn read_request(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let mut lines = (&mut reader).lines().map_while(Result::ok).take_while(|l| !l.is_empty());
    let first = lines.next()?;
    let header = |line: String| line.split_once(": ").map(|(k, v)| (k.to_owned(), v.to_owned()));
    let headers: HashMap<_, _> = lines.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |n| n.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;

    let (method, target) = first.rsplit_once(' ')?.0.split_once(' ')?;
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let key = unescape(path.strip_prefix("/bucket")?.trim_start_matches('/'));
    let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
    let query = pairs.map(|(k, v)| (k.to_owned(), unescape(&v.replace('+', " ")))).collect();
    Some(Request { method: method.to_owned(), key, query, headers, body })
}

fn unescape(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap());
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..2], 16).unwrap());
        bytes.extend(part[2..].bytes());
    }
    String::from_utf8(bytes).unwrap()
}

fn etag(content: &[u8]) -> String {
    format!("\"{}\"", &blake3::hash(content).to_hex()[..32])
}

impl State {
    fn reply_to(&mut self, request: &Request) -> Reply {
        self.requests.push(request.clone());
        match (&*request.method, &*request.key) {
            ("GET", "") => self.list(request),
            ("POST", _) if self.refuses_deletes => Reply::error(403, "AccessDenied", ""),
            ("POST", _) => {
                let keys = str::from_utf8(&request.body).unwrap().split("<Key>").skip(1);
                let delete = |rest: &str| {
                    let key = rest.split_once('<').unwrap().0;
                    self.objects.remove(key);
                    format!("<Deleted><Key>{key}</Key></Deleted>")
                };
                Reply::new(
                    200,
                    format!(
                        "<DeleteResult>{}</DeleteResult>",
                        keys.map(delete).collect::<String>()
                    ),
                )
            }
            ("PUT", key) if !self.meets_conditions(request) => {
                Reply::error(412, "PreconditionFailed", key)
            }
            ("PUT", key) => {
                self.objects.insert(key.to_owned(), request.body.clone());
                let mut reply = Reply::new(200, "");
                reply.headers.insert("ETag", etag(&request.body));
                reply
            }
            _ => self.get(request),
        }
    }

    fn meets_conditions(&self, request: &Request) -> bool {
        let current = self.objects.get(&request.key).map(|content| etag(content));
        let is_clash = request.headers.contains_key("if-none-match") && current.is_some();
        let is_stale =
            request.headers.get("if-match").is_some_and(|tag| Some(tag) != current.as_ref());
        self.ignores_conditions || !(is_clash || is_stale)
    }

    fn get(&self, request: &Request) -> Reply {
        let Some(content) = self.objects.get(&request.key) else {
            return Reply::error(404, "NoSuchKey", &request.key);
        };
        let mut reply = Reply::new(200, content.clone());
        if let Some(range) = request.headers.get("range") {
            let (first, last) = range["bytes=".len()..].split_once('-').unwrap();
            let first: usize = first.parse().unwrap();
            let end = content.len().min(last.parse::<usize>().unwrap() + 1);
            if first >= end {
                return Reply::error(416, "InvalidRange", &request.key);
            }
            reply = Reply::new(206, &content[first..end]);
            let range = format!("bytes {first}-{}/{}", end - 1, content.len());
            reply.headers.insert("Content-Range", range);
        }
        reply.headers.insert("ETag", etag(content));
        reply
    }

    /// A key that has "glacier" in it is listed in that storage class.
    fn list(&self, request: &Request) -> Reply {
        let given = |name: &str| {
            request.query.get(name).filter(|_| !self.ignored_parameters.contains(&name)).cloned()
        };
        let prefix = given("prefix").unwrap_or_default();
        let after = given("continuation-token").or(given("marker"));
        let is_wanted = |key: &String| key.starts_with(&prefix) && Some(key) > after.as_ref();
        let mut wanted = self.objects.iter().filter(|(key, _)| is_wanted(key));
        let mut xml = "<ListBucketResult>".to_owned();
        let mut last = String::new();
        for (key, content) in wanted.by_ref().take(1000) {
            let escape = |c: char| {
                if c < ' ' || "<&".contains(c) { format!("&#{};", c as u32) } else { c.into() }
            };
            last = key.chars().map(escape).collect();
            let class = if key.contains("glacier") { "GLACIER" } else { "STANDARD" };
            xml += &format!(
                "<Contents><Key>{last}</Key><Size>{}</Size><ETag>{}</ETag>\
                 <LastModified>2024-01-01T00:00:00.000Z</LastModified>\
                 <StorageClass>{class}</StorageClass></Contents>",
                content.len(),
                etag(content),
            );
        }
        let is_truncated = wanted.next().is_some();
        if is_truncated && given("list-type").is_some() {
            xml += &format!("<NextContinuationToken>{last}</NextContinuationToken>");
        }
        Reply::new(
            200,
            format!("{xml}<IsTruncated>{is_truncated}</IsTruncated></ListBucketResult>"),
        )
    }
}
