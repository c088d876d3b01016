//! The commands of the manual and of the help, run in the order in which a reader meets them.
//!
//! Each page starts with a sandbox that has the folders that the manual speaks of, and with a server
//! on one of them. A command that would need the outside world is only parsed.

#![cfg(feature = "media")]

mod support;

use std::fs;
use std::path::{Path, PathBuf};

use lwpir_codecs::media::sample_picture;
use support::{Sandbox, Server, start_until_ready, uniform};

/// A command with one of these would need a bucket, a web host, a fixed port or a certificate.
const NEEDS_THE_OUTSIDE: [&str; 6] =
    ["s3://", "http", "--proxy", "--listen", "--metrics", "--cert"];
/// What the manual writes for the address that `serve` has printed.
const ADDRESS_PLACEHOLDERS: [&str; 2] = ["lwpir://…", "SERVER"];
/// These are slow, and have tests of their own.
const SLOW: [&str; 3] = ["demo", "--compare", "--report"];

const PICTURE_NAMES: [&str; 6] =
    ["cats/tom.png", "cats/ada.png", "cats/leo.png", "dogs/rex.png", "dogs/bo.png", "cat.jpg"];

fn checkout(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// The words after `lwpir` of each command in the code blocks of `page`, less what is for the shell.
fn commands(page: &str) -> Vec<String> {
    let joined = page.replace("\\\n", " ");
    let code = joined.lines().filter_map(|line| line.strip_prefix("    "));
    let commands = code.filter_map(|line| line.trim_start_matches("$ ").strip_prefix("lwpir "));
    commands.map(|line| line.split(['#', '>', '|', '&']).next().unwrap().to_owned()).collect()
}

fn can_run_here(command: &str) -> bool {
    let has_any = |words: &[&str]| words.iter().any(|word| command.contains(word));
    // Any other address is one that this test has not set up.
    let connects = ["fetch ", "list ", "gateway "].iter().any(|name| command.starts_with(name));
    let names_another_server = connects && !has_any(&ADDRESS_PLACEHOLDERS);
    !names_another_server && !has_any(&NEEDS_THE_OUTSIDE) && !has_any(&SLOW)
}

/// A NumPy file of 256 bytes, each a sample.
fn array(seed: u64) -> Vec<u8> {
    let header = "{'descr': '|u1', 'fortran_order': False, 'shape': (256,), }";
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), &uniform(seed, 256)]
        .concat()
}

/// Someone who follows a page.
struct Reader {
    sandbox: Sandbox,
    /// The one that was started last, which `lwpir://…` stands for.
    server: Server,
}

impl Reader {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        write_collections(&sandbox);
        let server = sandbox.serve("--state first-server");
        Self { sandbox, server }
    }

    fn follow(&mut self, page: &str) {
        let commands = commands(page);
        assert!(!commands.is_empty());
        for command in commands {
            println!("lwpir {command}");
            if can_run_here(&command) {
                self.run(&command);
            } else {
                self.parse(&command);
            }
        }
    }

    /// Checks the flags and their values. `--help` then ends the command before it does anything.
    fn parse(&self, command: &str) {
        self.sandbox.run(&format!("{} --help", self.filled_in(command))).succeeds();
    }

    fn run(&mut self, command: &str) {
        let command = self.filled_in(command);
        match command.split(' ').next().unwrap() {
            "serve" => {
                let mut serve = self.sandbox.command(&format!("{command} --listen 127.0.0.1:0"));
                self.server = Server::start(serve.env("LWPIR_LOG", "error"));
            }
            "gateway" => {
                // `true` stands in for the browser that `--open` would start.
                let mut gateway = self.sandbox.command(&format!("{command} --listen 127.0.0.1:0"));
                start_until_ready(gateway.env("LWPIR_LOG", "error").env("BROWSER", "true"));
            }
            "measure" => {
                // Some experiments are there to show a broken promise, so any verdict will do.
                let ran = self.sandbox.run(&with_flag(&command, "--trials", "8"));
                assert!(ran.text().contains("Verdict"), "{}", ran.stderr);
            }
            "search" => _ = self.sandbox.run(&with_flag(&command, "--seconds", "0.01")).succeeds(),
            _ => _ = self.sandbox.run(&command).succeeds(),
        }
    }

    /// `command` with real values for its placeholders, and with its absolute paths in the sandbox.
    fn filled_in(&self, command: &str) -> String {
        let mut command = command.replace("FINGERPRINT", &"ab".repeat(32)).replace(" /", " ");
        for placeholder in ADDRESS_PLACEHOLDERS {
            command = command.replace(placeholder, &self.server.address);
        }
        command
    }
}

/// `command` with `flag` set to `value`, in place of any value that it has.
fn with_flag(command: &str, flag: &str, value: &str) -> String {
    let mut words = Vec::from_iter(command.split_whitespace());
    match words.iter().position(|&word| word == flag) {
        Some(place) => words[place + 1] = value,
        None => words.extend([flag, value]),
    }
    words.join(" ")
}

fn write(sandbox: &Sandbox, folders: &[&str], name: &str, content: &[u8]) {
    for folder in folders {
        let path = sandbox.path(folder).join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
}

/// Writes the folders and tables that the manual names. A file's kind goes by its content, so a PNG
/// can stand for a JPEG, and an array for a recording.
fn write_collections(sandbox: &Sandbox) {
    let mut downloads = String::new();
    let mut log = String::new();
    let other_pictures = (0..14).map(|number| format!("birds/{number}.png"));
    for (seed, name) in (0..).zip(PICTURE_NAMES.map(String::from).into_iter().chain(other_pictures))
    {
        let picture = sample_picture(seed, 32, 24).unwrap();
        write(sandbox, &["photos", "files", "srv/files"], &name, &picture);
        downloads += &format!("{name},{}\n", 100 + seed);
        log += &format!("192.0.2.{seed} - - [01/May/2026:12:00:00 +0000] ");
        log += &format!("\"GET /{name} HTTP/1.1\" 200 {}\n", picture.len());
    }
    write(sandbox, &[""], "downloads.csv", downloads.as_bytes());
    write(sandbox, &[""], "words.csv", b"word,meaning\ntangerine,a fruit\nquince,another\n");
    write(sandbox, &[""], "counts.csv", b"tangerine,20\nquince,3\n");
    for name in ["access.log.gz", "access.log.2.gz", "access.log.1", "access.log"] {
        write(sandbox, &[""], name, log.as_bytes());
    }

    for (seed, name) in [(10, "talk.wav"), (11, "embeddings.npy")] {
        write(sandbox, &["files"], name, &array(seed));
    }
    let plain = ["files", "papers", "sketches"];
    for (seed, name) in [(10, "readings.bin"), (11, "report.pdf"), (12, "monday.bin")] {
        write(sandbox, &plain, name, &uniform(seed, 500));
    }
    for seed in 0..10 {
        write(sandbox, &["files"], &format!("{seed}.npy"), &array(seed));
        write(sandbox, &plain, &format!("{seed}.bin"), &uniform(seed, 500));
        let album = if seed == 0 { "blue-album".to_owned() } else { format!("album-{seed}") };
        for track in 0..2 {
            let content = uniform(2 * seed + track, 500);
            write(
                sandbox,
                &["music", "srv/music", "albums"],
                &format!("{album}/{track}"),
                &content,
            );
        }
    }
    for seed in 0..3 {
        write(sandbox, &["three-files"], &seed.to_string(), &uniform(seed, 500));
    }

    write_collections_with_needs(sandbox);

    fs::create_dir(sandbox.path("codecs")).unwrap();
    for folder in ["examples", "src"] {
        std::os::unix::fs::symlink(checkout(folder), sandbox.path(folder)).unwrap();
    }
}

fn write_collections_with_needs(sandbox: &Sandbox) {
    let table = "requests.deb,urllib3.deb\nrequests.deb,idna.deb\nurllib3.deb,six.deb\n";
    write(sandbox, &[""], "needs.csv", table.as_bytes());
    for (seed, name) in (0..).zip(["requests", "urllib3", "idna", "six"]) {
        write(sandbox, &["packages"], &format!("{name}.deb"), &uniform(seed, 500));
    }
    write(
        sandbox,
        &["handbook"],
        "intro.html",
        b"<link rel=stylesheet href=style.css><a href=0.html>",
    );
    write(sandbox, &["handbook"], "style.css", b"p { margin: 0 }");

    let mut depends = String::new();
    for number in 0..20 {
        let next = (number + 1) % 20;
        write(sandbox, &["packages"], &format!("{number}.deb"), &uniform(number, 500));
        depends += &format!("{number}.deb,{}.deb\n", number / 4);
        let page = format!("<a href={next}.html>next</a>");
        write(sandbox, &["handbook"], &format!("{number}.html"), page.as_bytes());
    }
    write(sandbox, &[""], "depends.csv", depends.as_bytes());

    let mut mirror_needs = String::new();
    for number in 0..50 {
        let page = format!("<link rel=stylesheet href=style.css><p>{number}");
        write(sandbox, &["rust-docs"], &format!("{number}.html"), page.as_bytes());
        let index = format!("simple/{number}/index.html");
        write(sandbox, &["mirror"], &index, b"<a>a wheel</a>");
        write(sandbox, &["mirror"], &format!("{number}.whl"), &uniform(number, 500));
        mirror_needs += &format!("{index},{number}.whl\n");
    }
    write(sandbox, &["rust-docs"], "style.css", b"p { margin: 0 }");
    write(sandbox, &[""], "mirror.csv", mirror_needs.as_bytes());
}

fn page(path: &str) -> String {
    fs::read_to_string(checkout(path)).unwrap()
}

#[test]
fn the_readme() {
    // `readme.rs` runs the pipeline, which is a shell script.
    let readme = page("README.md");
    let sections = readme.split("\n## ").filter(|section| !section.starts_with("Plan, serve"));
    Reader::new().follow(&String::from_iter(sections));
}

#[test]
fn every_page_of_the_manual() {
    for entry in fs::read_dir(checkout("docs")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "md") {
            println!("{}:", path.display());
            let page = fs::read_to_string(path).unwrap();
            if !commands(&page).is_empty() {
                Reader::new().follow(&page);
            }
        }
    }
}

#[test]
fn the_examples_in_the_help() {
    let mut reader = Reader::new();
    let overview = reader.sandbox.run("-h").succeeds();
    let (_, list) = overview.text().split_once("Commands:\n").unwrap();
    let names = list.lines().map_while(|line| line.split_whitespace().next());
    for name in names.take_while(|&name| name != "help") {
        let help = reader.sandbox.run(&format!("{name} -h")).succeeds();
        reader.follow(help.text());
    }
}

#[test]
fn the_first_plan_prints_what_its_page_shows() {
    let planner = page("docs/planner.md");
    let (_, transcript) = planner.split_once("    $ lwpir ").unwrap();
    let (command, shown) = transcript.split_once('\n').unwrap();
    let shown = shown.lines().take_while(|line| line.is_empty() || line.starts_with("    "));
    let ran = Sandbox::new().run(command).succeeds();
    let printed = Vec::from_iter(ran.text().split_whitespace());
    assert_eq!(printed, Vec::from_iter(shown.flat_map(str::split_whitespace)));
}
