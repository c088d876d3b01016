//! Speed on loopback.

use std::path::PathBuf;

use lwpir_client::{Address, Client, Download, Fetch, Goal, Settings, State};
use lwpir_schemes::{Guarantee, Scheme, Target};
use lwpir_server::{Config, Server};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use crate::bare::{self, Sender};
use crate::support::{Sandbox, uniform};
use crate::{KIB, MIB, header, in_turns, let_files_settle, median, row, seconds};

/// A server on a sandbox's files, which shares this process and its runtime with the clients.
pub struct InProcess {
    pub runtime: Runtime,
    pub address: Address,
    state: State,
}

impl InProcess {
    pub fn serve(sandbox: &Sandbox) -> Self {
        Self::serve_with(sandbox, None)
    }

    pub fn serve_with(sandbox: &Sandbox, scheme: Option<Scheme>) -> Self {
        let runtime = Runtime::new().unwrap();
        let mut config = Config::new(&sandbox.path("files"), sandbox.path("state"));
        config.scheme = scheme;
        let server = runtime.block_on(Server::bind(config)).unwrap();
        let address = server.address().clone();
        runtime.spawn(server.run(std::future::pending()));
        let_files_settle();
        Self { runtime, address, state: State::on_disk(sandbox.path("state")) }
    }

    pub fn client(&self, address: &Address) -> Client {
        Client::new(address.clone(), self.state.clone(), Settings::default()).unwrap()
    }

    pub fn download(&self, address: &Address, fetch: &Fetch) -> Download {
        let client = self.client(address);
        let fetch = fetch.clone();
        let task = self.runtime.spawn(async move { client.download(&fetch, &|_| {}).await });
        self.runtime.block_on(task).unwrap().unwrap()
    }

    /// The seconds until the whole answer has arrived from `address`.
    pub fn time(&self, address: &Address, fetch: &Fetch) -> f64 {
        let mut download = None;
        let time = seconds(|| download = Some(self.download(address, fetch)));
        // Decoding deletes the spool, from which the next download would resume.
        download.unwrap().into_bytes().unwrap();
        time
    }
}

/// Beside a bare stream from memory, and one that reads a file and writes another.
pub fn answers_over_a_bare_stream() {
    let sandbox = Sandbox::with_uniform_files(16, 8 * MIB);
    let source = sandbox.path("source");
    let copy = sandbox.path("copy");
    std::fs::write(&source, uniform(0, 129 * MIB)).unwrap();
    let ours = InProcess::serve(&sandbox);
    let _inside = ours.runtime.enter();
    let from_memory = bare::serve(Sender::default());
    let from_file = bare::serve(Sender { file: Some(source), ..Sender::default() });

    header(&["warm answer", "MB/s", "memory to memory", "ratio", "file to file", "ratio"]);
    for distortion in [0.1, 0.0] {
        let fetch =
            Fetch::new("0001", Goal::Bits(Target::new(distortion, 1.0 / 16.0, Guarantee::Each)));
        let first = ours.download(&ours.address, &fetch);
        let codec = first.quote().codec.to_string();
        let bytes = first.answer_bytes() as usize;
        first.into_bytes().unwrap();
        let bare = |server: &Address, file: Option<PathBuf>| {
            let server = server.clone();
            let pull = async move { bare::pull_all(&server, bytes, file.as_deref()).await };
            seconds(|| ours.runtime.block_on(ours.runtime.spawn(pull)).unwrap())
        };
        let round = |_| {
            let with_files = bare(&from_file, Some(copy.clone()));
            std::fs::remove_file(&copy).unwrap();
            [ours.time(&ours.address, &fetch), bare(&from_memory, None), with_files]
        };
        let rounds: Vec<_> = (0..21).map(round).collect();
        let [ours, memory, files] =
            [0, 1, 2].map(|way| median(rounds.iter().map(|times| times[way]).collect()));
        let speed = |time: f64| format!("{:.0}", bytes as f64 / 1e6 / time);
        let ratio = |time: f64| format!("{:.2}", time / ours);
        row(&[codec, speed(ours), speed(memory), ratio(memory), speed(files), ratio(files)]);
    }
}

/// Whole runs of `lwpir fetch`, among 16 files.
pub fn lossy_over_exact() {
    header(&["file", "exact, ms", "D = 0.01", "0.1", "0.3"]);
    for bytes in [64 * KIB, MIB] {
        let sandbox = Sandbox::with_uniform_files(16, bytes);
        let server = sandbox.serve("");
        let_files_settle();
        let time = |d: f64| {
            let line = format!("fetch {server} 0001 --leakage 1/16 --distortion {d} --force");
            seconds(|| sandbox.run(&line).succeeds())
        };
        let times = [0.01, 0.1, 0.3].map(|d| in_turns(41, || time(d), || time(0.0)));
        let start =
            [bytesize::ByteSize(bytes as u64).to_string(), format!("{:.1}", 1e3 * times[1].1)];
        row(&[&start[..], &times.map(|(lossy, exact)| format!("{:.2}", lossy / exact))].concat());
    }
}

/// Both keep as many connections going at once.
pub fn trials_over_bare_connections() {
    const TRIALS: usize = 10_000;
    let runtime = Runtime::new().unwrap();
    let sandbox = Sandbox::with_uniform_files(256, 256);
    let _inside = runtime.enter();
    let workers = 2 * std::thread::available_parallelism().unwrap().get();
    let connections = || {
        let mut tasks = JoinSet::new();
        for server in (0..workers).map(|_| bare::serve(Sender::default())) {
            tasks.spawn(async move {
                for _ in 0..TRIALS / workers {
                    bare::pull_all(&server, 1, None).await;
                }
            });
        }
        runtime.block_on(tasks.join_all())
    };
    header(&["10,000 trials on files of 256 B", "seconds", "bare connections, seconds", "ratio"]);
    for target in ["--leakage 1/16", "--leakage 1/4 --distortion 0.1"] {
        let trials = || sandbox.json(&format!("measure files {target} --trials {TRIALS}"));
        let (ours, bare) = in_turns(1, || seconds(trials), || seconds(connections));
        let figures = [ours, bare, ours / bare].map(|figure| format!("{figure:.2}"));
        row(&[&[format!("`{target}`")], &figures[..]].concat());
    }
}
