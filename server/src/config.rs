use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZero;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use lwpir_schemes::Scheme;
use tokio::sync::mpsc::UnboundedSender;

use crate::{Error, Grouping, Location, Measure, Observation};

/// How a server runs.
///
/// A relative path starts at the working folder in which the server opens, also if the program
/// changes that later.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The files to serve.
    pub collection: Location,
    /// The folder for the key and the answer cache.
    pub state: PathBuf,
    /// The UDP address. By default it is a free port on loopback.
    pub listen: SocketAddr,
    /// The scheme to publish, whose codecs are then the ones on offer. Without one, the `best`
    /// pool is.
    pub scheme: Option<Scheme>,
    /// How distortion is measured. By default it follows from the files.
    pub measure: Option<Measure>,
    /// Publish groups, and extend them at each start and reload. Without them, clients draw decoys.
    pub groups: Option<Grouping>,
    /// A PEM key to use instead of the one in `state`.
    pub key: Option<PathBuf>,
    /// The PEM certificate chain of `key`. By default the key signs its own certificate.
    pub certificates: Option<PathBuf>,
    /// A file that gets one JSON line for each query.
    pub query_log: Option<PathBuf>,
    /// The TCP address of `/metrics` and `/health`.
    pub metrics: Option<SocketAddr>,
    /// Gets all that the server saw of each connection that sent a query, once it has closed.
    pub observer: Option<UnboundedSender<Observation>>,
    /// What clients can make the server spend.
    pub limits: Limits,
}

/// What clients can make a server spend.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Open connections. Each holds about 50 KiB, and 16 KiB of a request.
    pub connections: usize,
    /// Open connections from one IPv4 address, or one IPv6 /64.
    pub connections_per_address: usize,
    /// Open streams on a connection. They are served one at a time.
    pub streams: u32,
    /// The number of files in a query. Each holds 4 bytes during the answer.
    pub files: u32,
    /// The length of a request. A listed file takes 4 bytes; a set of all files takes none.
    /// Requests over 16 KiB share 16 MiB.
    pub request_bytes: u32,
    /// Answers under way. Each holds one piece, and 256 KiB that the client has not acknowledged.
    pub answers: usize,
    /// What all answers together may hold beyond that, to fill long links. One takes at most half,
    /// or three quarters while it is the only one.
    pub window_bytes: usize,
    /// Threads that encode. Each holds one piece and its codec's scratch space.
    pub encoders: usize,
    /// Answers that wait for an encoder. Each holds a thread that sleeps.
    pub encoding_queue: usize,
    /// How long a handshake or a request may take, and how long a reader may stall.
    pub idle: Duration,
    /// The bytes a second that a client must take of a reply, on average.
    pub min_read_rate: u64,
    /// How long fetches under way may go on once the server is told to stop.
    pub drain: Duration,
    /// The size of the answer cache.
    pub cache_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1024,
            connections_per_address: 512,
            streams: 4,
            files: 1 << 24,
            request_bytes: 256 << 10,
            answers: 224,
            window_bytes: 64 << 20,
            encoders: std::thread::available_parallelism().map_or(1, NonZero::get),
            encoding_queue: 208,
            idle: Duration::from_secs(15),
            min_read_rate: 1 << 10,
            drain: Duration::from_secs(30),
            cache_bytes: 4 << 30,
        }
    }
}

impl Config {
    /// Serves `collection` with every default, and keeps its key and cache below `state`.
    pub fn new(collection: impl Into<Location>, state: impl Into<PathBuf>) -> Self {
        Self {
            collection: collection.into(),
            state: state.into(),
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            scheme: None,
            measure: None,
            groups: None,
            key: None,
            certificates: None,
            query_log: None,
            metrics: None,
            observer: None,
            limits: Limits::default(),
        }
    }

    /// The same settings, with paths that no change of the working folder can redirect. Otherwise
    /// a reload could publish another folder of the same name.
    pub(crate) fn with_absolute_paths(mut self) -> Self {
        self.collection = absolute_location(self.collection);
        self.state = absolute(Path::new(".").join(self.state));
        self.key = self.key.map(absolute);
        self.certificates = self.certificates.map(absolute);
        self.query_log = self.query_log.map(absolute);
        if let Some(groups) = &mut self.groups {
            let is_on_disk =
                |file: &mut PathBuf| !matches!(Location::from(&*file), Location::Bucket(_));
            if let Some(file) = groups.file.take_if(is_on_disk) {
                groups.file = Some(absolute(file));
            }
            let priors = groups.prior.iter_mut().chain(&mut groups.more_priors);
            for table in priors.chain(&mut groups.needs) {
                if !crate::input_reader::is_stdin(table) {
                    *table = absolute(std::mem::take(table));
                }
            }
        }
        self
    }

    /// A client's state may share the folder.
    pub(crate) fn server_state(&self) -> PathBuf {
        self.state.join("server")
    }

    /// Where the groups file is.
    pub(crate) fn groups_path(&self, grouping: &Grouping) -> PathBuf {
        let hash = location_id(&self.collection).to_hex();
        let usual = || self.server_state().join("groups").join(format!("{}.groups", &hash[..16]));
        grouping.file.clone().unwrap_or_else(usual)
    }

    /// Where the server remembers what the collection's pages load.
    pub(crate) fn pages_path(&self) -> PathBuf {
        self.server_state().join("pages").join(&location_id(&self.collection).to_hex()[..16])
    }

    /// The files and folders that nobody else may read, each with what it is.
    pub(crate) fn private_paths(&self) -> impl Iterator<Item = (&'static str, PathBuf)> {
        let private = [
            ("state", Some(self.server_state())),
            ("key", self.key.clone()),
            ("query log", self.query_log.clone()),
            ("groups file", self.groups.as_ref().and_then(|groups| groups.file.clone())),
        ];
        private.into_iter().filter_map(|(what, path)| Some((what, path?)))
    }

    /// Refuses to go on if the collection would publish the server's own secrets.
    pub(crate) fn check_nothing_private_is_served(&self) -> Result<(), Error> {
        self.private_paths()
            .try_for_each(|(what, path)| require_outside(&self.collection, what, &path))
    }
}

/// Links are not resolved, because an operator may switch one to update the collection. A path
/// that is empty, or whose working folder cannot be reached by name, stays as it is.
fn absolute(path: PathBuf) -> PathBuf {
    let is_reachable = std::env::current_dir().is_ok_and(|folder| folder.is_dir());
    std::path::absolute(&path).ok().filter(|_| is_reachable).unwrap_or(path)
}

/// As [`absolute`], for what may be in a bucket.
pub(crate) fn absolute_location(location: Location) -> Location {
    match location {
        Location::Folder(root) => Location::Folder(absolute(root)),
        bucket @ Location::Bucket(_) => bucket,
    }
}

/// Names a folder or a prefix in the server's state, however its path was spelled.
pub(crate) fn location_id(location: &Location) -> blake3::Hash {
    let place = match location {
        Location::Bucket(url) => url.trim_end_matches('/').into(),
        // The folder itself may be a link to the latest release, so that one is not followed.
        Location::Folder(root) => match (root.parent(), root.file_name()) {
            (Some(parent), Some(name)) => resolved(&Path::new(".").join(parent)).join(name),
            _ => resolved(root),
        },
    };
    blake3::hash(PathBuf::from_iter(place.components()).as_os_str().as_encoded_bytes())
}

/// Whether `path`, which may be in a bucket too, is at or below `location`.
pub(crate) fn is_inside(location: &Location, path: &Path) -> bool {
    match (location, Location::from(path)) {
        (Location::Folder(root), Location::Folder(_)) => resolved(path).starts_with(resolved(root)),
        (Location::Bucket(url), Location::Bucket(_)) => path.starts_with(url),
        _ => false,
    }
}

/// Refuses a `path`, which may be in a bucket too, at which `collection` would serve it.
pub(crate) fn require_outside(collection: &Location, what: &str, path: &Path) -> Result<(), Error> {
    let (root, full_path) = match (collection, Location::from(path)) {
        (Location::Folder(root), Location::Folder(_)) => {
            (root.canonicalize().map_err(Error::at("open the folder", root))?, resolved(path))
        }
        (Location::Bucket(url), Location::Bucket(_)) => (url.into(), path.to_owned()),
        _ => return Ok(()),
    };
    let is_hidden = |part: Component<'_>| part.as_os_str().as_encoded_bytes().starts_with(b".");
    match full_path.strip_prefix(root) {
        Ok(inside) if !inside.components().any(is_hidden) => Err(Error::Settings(format!(
            "the {what} at {} is inside the collection, where anyone could fetch it; keep it elsewhere",
            path.display()
        ))),
        _ => Ok(()),
    }
}

/// `path` without links, though its last parts may not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for start in path.ancestors() {
        if let (Ok(real), Ok(rest)) = (start.canonicalize(), path.strip_prefix(start)) {
            return real.join(rest);
        }
    }
    path
}
