//! The gateway as an ordinary web server.

use crate::http::{Connection, PROGRAM};
use crate::support::{Sandbox, uniform};

#[test]
fn head_ranges_and_conditions_work_on_small_files_and_on_streamed_ones() {
    for size in [1000, (2 << 20) + 1000] {
        let sandbox = Sandbox::with_uniform_files(8, size);
        let server = sandbox.serve("--groups");
        let gateway = sandbox.gateway("user", &server, "");
        let content = uniform(3, size);
        let mut connection = Connection::to(&gateway.address);
        let head = connection.ask("HEAD", "/0003", PROGRAM).is(200);
        assert_eq!(head.header("content-length"), size.to_string());
        let tag = head.header("etag");
        let mut get = |headers: &str| connection.ask("GET", "/0003", &format!("{headers}\r\n"));

        let whole = get("If-None-Match: \"other\"").is(200);
        assert_eq!(whole.head, head.head);
        assert!(whole.body == content);
        // In the large file, this crosses from one piece into the next.
        let first = size / 2 - 500;
        let last = size - 2;
        let part = get(&format!("Range: bytes={first}-{last}\r\nIf-Range: {tag}")).is(206);
        assert_eq!(part.header("content-range"), format!("bytes {first}-{last}/{size}"));
        assert!(part.body == content[first..=last]);
        assert_eq!(get("Range: bytes=-7").is(206).body, content[size - 7..]);
        assert!(get("Range: bytes=5-\r\nIf-Range: \"old\"").is(200).body == content);
        let beyond = get(&format!("Range: bytes={size}-")).is(416);
        assert_eq!(beyond.header("content-range"), format!("bytes */{size}"));
        get(&format!("If-None-Match: {tag}")).is(304);
        get("If-Match: \"old\"").is(412);
        assert_eq!(sandbox.queries().len(), 1);
    }
}

#[test]
fn paths_are_names_and_files_have_their_types() {
    let files = [
        ("index.html", "/", "text/html; charset=utf-8"),
        ("a b/index.html", "/a%20b/?x=1", "text/html; charset=utf-8"),
        ("c++/100%?#.css", "/c++/100%25%3F%23.css", "text/css; charset=utf-8"),
        ("猫.JSON", "/%E7%8C%AB.JSON", "application/json"),
        ("e\u{301}.txt", "/%C3%A9.txt", "text/plain; charset=utf-8"),
        ("back\\slash.tar.gz", "/back%5Cslash.tar.gz", "application/gzip"),
        ("LICENSE", "/LICENSE", "text/plain; charset=utf-8"),
    ];
    let sandbox = Sandbox::new();
    files.iter().for_each(|(name, ..)| sandbox.add(name, name.as_bytes()));
    sandbox.add("empty", b"");
    let server = sandbox.serve("--groups");
    let gateway = sandbox.gateway("user", &server, "");

    assert_eq!(gateway.get("/a%20b?x=1").is(302).header("location"), "/a%20b/?x=1");
    for path in ["/../index.html", "//a%20b", "/%ff", "/LICENSE/", "/a%00"] {
        gateway.get(path).is(404);
    }
    assert_eq!(sandbox.queries().len(), 0);
    for (name, path, content_type) in files {
        let reply = gateway.get(path).is(200);
        assert_eq!(reply.text(), name);
        assert_eq!(reply.header("content-type"), content_type);
    }
    assert_eq!(gateway.get("/empty").is(200).body, b"");
    gateway.ask("/empty", "Range: bytes=0-\r\n").is(416);
}

#[test]
fn a_page_that_is_too_long_for_memory_is_cleaned_too() {
    let sandbox = Sandbox::with_uniform_files(8, 10);
    let text = "some words ".repeat(300_000);
    sandbox.add("long.html", format!("{text}<iframe src=a></iframe>end").as_bytes());
    let server = sandbox.serve("--groups");
    let reply = sandbox.gateway("user", &server, "").click("/long.html").is(200);
    assert!(reply.text() == text + "end");
}

#[cfg(feature = "media")]
#[test]
fn with_psnr_the_type_is_that_of_the_bytes_that_are_sent() {
    use crate::http::PICTURE;

    let sandbox = Sandbox::new();
    for number in 0..10 {
        // A file's kind goes by its content, so a PNG can stand for a JPEG.
        let picture = lwpir_codecs::media::sample_picture(number, 64, 48).unwrap();
        sandbox.add(&format!("{number}.jpg"), &picture);
        sandbox.add(&format!("{number}.html"), format!("<img src={number}.jpg>").as_bytes());
    }
    let server = sandbox.serve("--groups --page-needs");
    let gateway = sandbox.gateway("user", &server, "--psnr 30");
    assert_eq!(gateway.get("/3.html").is(200).text(), "<img src=3.jpg>");
    for reply in [gateway.ask("/3.jpg", PICTURE).is(200), gateway.click("/3.jpg").is(200)] {
        assert_eq!(reply.header("content-type"), "image/png");
        assert!(reply.body.starts_with(b"\x89PNG"));
        assert!(reply.body != sandbox.read("files/3.jpg"));
    }
    let saved = gateway.click("/3.jpg?lwpir-save");
    assert_eq!(saved.header("content-disposition"), "attachment; filename*=UTF-8''3.png");
}

#[cfg(feature = "media")]
#[test]
fn with_psnr_a_large_file_that_is_no_picture_comes_exactly() {
    let sandbox = Sandbox::new();
    for number in 0..10 {
        let picture = lwpir_codecs::media::sample_picture(number, 16, 16).unwrap();
        sandbox.add(&format!("{number}.png"), &picture);
        sandbox.add(
            &format!("{number}.html"),
            format!("<video src=film poster={number}.png>").as_bytes(),
        );
    }
    let film = crate::support::uniform(1, 3 << 19);
    sandbox.add("film", &film);
    let server = sandbox.serve("--groups --page-needs");
    let gateway = sandbox.gateway("user", &server, "--psnr 30");
    gateway.get("/3.html").is(200);
    assert!(gateway.get("/film").is(200).body == film);
    let range = gateway.ask("/film", &format!("{}Range: bytes=1500000-\r\n", crate::http::PROGRAM));
    assert!(range.is(206).body == film[1_500_000..]);
    assert_eq!(sandbox.queries().len(), 1);
}
