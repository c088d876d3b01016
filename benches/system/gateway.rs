//! The gateway beside nginx, and its memory over many requests and updates.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::growth::memory_mib;
use crate::http::{CLICK, Connection, PICTURE};
use crate::support::{Process, Sandbox, Server, eventually, start_until_ready, uniform};
use crate::{KIB, MIB, header, in_turns, let_files_settle, row, seconds};

const PAGES: u64 = 100;
const ROUNDS: usize = 21;
/// What every page needs, with sizes like those of Rust's documentation.
const COMMON_FILES: [(&str, usize); 6] = [
    ("small.css", 2 * KIB),
    ("large.css", 64 * KIB),
    ("logo.png", 4 * KIB),
    ("text.woff2", 76 * KIB),
    ("titles.woff2", 130 * KIB),
    ("code.woff2", 52 * KIB),
];
const NGINX: &str = "daemon off; master_process off; pid nginx.pid; events {}
    http {
        client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
        scgi_temp_path temp; uwsgi_temp_path temp;
        access_log off; sendfile on; keepalive_requests 1000000;
        server { listen ADDRESS; root files; }
    }";

/// A process that answers HTTP.
struct WebServer {
    address: String,
    process: Process,
}

/// What is asked for with each page.
#[derive(Clone, Copy)]
enum Load {
    PageAlone,
    WithNeeds,
}

pub fn kept_pages_beside_nginx() {
    let sandbox = documentation();
    let Some(nginx) = nginx(&sandbox) else { return println!("nginx is not on the PATH.") };
    let server = sandbox.serve("--groups --page-needs");
    let gateway = gateway(&sandbox, &server, "");
    read_all(&gateway, Load::WithNeeds);
    let queries = sandbox.queries().len();

    header(&["a kept page", "requests", "gateway, µs", "nginx, µs", "ratio"]);
    for load in [Load::WithNeeds, Load::PageAlone] {
        let times = in_turns(ROUNDS, || read_all(&gateway, load), || read_all(&nginx, load));
        report("opened again", load, times);
    }
    for load in [Load::WithNeeds, Load::PageAlone] {
        let restarted = || read_all(&self::gateway(&sandbox, &server, ""), load);
        report(
            "first opened since a restart",
            load,
            in_turns(5, restarted, || read_all(&nginx, load)),
        );
    }
    assert_eq!(sandbox.queries().len(), queries);
}

pub fn memory_over_updates() {
    const UPDATES: u64 = 120;
    const PAGES_READ: u64 = 30;
    let sandbox = documentation();
    sandbox.add("large", &uniform(0, 128 * MIB));
    let_files_settle();
    let server = sandbox.serve("--groups --page-needs");
    let gateway = gateway(&sandbox, &server, "--refresh 0.1");
    let mut connection = Connection::to(&gateway.address);

    header(&["updates", "requests", "queries", "memory, MiB", "peak, MiB"]);
    let mut requests = 0;
    for update in 1..=UPDATES {
        // A new common file makes every task new, and is so large that the cache of files soon fills.
        sandbox.add("logo.png", &uniform(update, MIB));
        // A new name shows when the gateway has the new catalog.
        let news = format!("news/{update}");
        sandbox.add(&news, b"news");
        server.process.signal(Signal::HUP);
        let details = format!("/.lwpir/file?name={news}");
        eventually(|| connection.ask("GET", &details, CLICK).status != 404);
        for number in 0..PAGES_READ {
            read_page(&mut connection, number, Load::WithNeeds);
            connection.ask("GET", &format!("/stray/{update}/{number}"), PICTURE).is(403);
        }
        requests += PAGES_READ * (1 + Load::WithNeeds.requests());
        if update % 40 == 0 {
            report_memory(&update.to_string(), requests, &sandbox, &gateway);
        }
    }
    assert_eq!(connection.ask("GET", "/large", CLICK).is(200).body.len(), 128 * MIB);
    report_memory("then a file of 128 MiB", requests + 1, &sandbox, &gateway);
}

/// Pages of 30 KB, each with a picture of its own and the common files.
fn documentation() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut links = String::new();
    for (seed, (name, bytes)) in (PAGES..).zip(COMMON_FILES) {
        sandbox.add(name, &uniform(seed, bytes));
        links += &format!("<img src=\"{name}\">");
    }
    for number in 0..PAGES {
        let mut page = format!("<!DOCTYPE html>{links}<img src=\"{number}.png\">");
        for line in 0..200 {
            page += &format!("<p id=\"part-{line}\">Page {number} says what <a class=\"item\" ");
            page += &format!("href=\"{line}.html\"><code>Item&lt;{line}&gt;</code></a> is for, ");
            page += "and how it is used.</p>\n";
        }
        sandbox.add(&format!("{number}.html"), page.as_bytes());
        sandbox.add(&format!("{number}.png"), &uniform(number, 20 * KIB));
    }
    let_files_settle();
    sandbox
}

fn gateway(sandbox: &Sandbox, server: &Server, flags: &str) -> WebServer {
    let line = format!("gateway {server} --leakage 1/8 --listen 127.0.0.1:0 --log error {flags}");
    let (process, ready) = start_until_ready(&mut sandbox.command(&line));
    let url = ready["url"].as_str().unwrap();
    WebServer { address: url["http://".len()..url.len() - 1].to_owned(), process }
}

fn nginx(sandbox: &Sandbox) -> Option<WebServer> {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    fs::write(sandbox.path("nginx.conf"), NGINX.replace("ADDRESS", &address)).unwrap();
    let mut command = Command::new("nginx");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(sandbox.path(""));
    let process = Process(command.stdin(Stdio::null()).spawn().ok()?);
    eventually(|| TcpStream::connect(&address).is_ok());
    Some(WebServer { address, process })
}

impl Load {
    fn requests(self) -> u64 {
        match self {
            Self::PageAlone => 1,
            Self::WithNeeds => 2 + COMMON_FILES.len() as u64,
        }
    }
}

/// Opens every page over one connection, as a browser with no cache would. Gives the time of one.
fn read_all(server: &WebServer, load: Load) -> f64 {
    let mut connection = Connection::to(&server.address);
    let time = seconds(|| (0..PAGES).for_each(|number| read_page(&mut connection, number, load)));
    time / PAGES as f64
}

fn read_page(connection: &mut Connection, number: u64, load: Load) {
    connection.ask("GET", &format!("/{number}.html"), CLICK).is(200);
    if let Load::WithNeeds = load {
        connection.ask("GET", &format!("/{number}.png"), PICTURE).is(200);
        for (name, _) in COMMON_FILES {
            connection.ask("GET", &format!("/{name}"), PICTURE).is(200);
        }
    }
}

fn report(what: &str, load: Load, (ours, nginx): (f64, f64)) {
    row(&[
        what.to_owned(),
        load.requests().to_string(),
        format!("{:.0}", ours * 1e6),
        format!("{:.0}", nginx * 1e6),
        format!("{:.1}", ours / nginx),
    ]);
}

fn report_memory(when: &str, requests: u64, sandbox: &Sandbox, gateway: &WebServer) {
    let process = gateway.process.0.id();
    row(&[
        when.to_owned(),
        requests.to_string(),
        sandbox.queries().len().to_string(),
        format!("{:.0}", memory_mib(process, "VmRSS:")),
        format!("{:.0}", memory_mib(process, "VmHWM:")),
    ]);
}
