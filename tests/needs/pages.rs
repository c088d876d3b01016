//! Pages that need what they load.

use crate::served::Served;
use crate::support::Sandbox;
use crate::*;

pub const PAGES: usize = 30;

impl Sandbox {
    /// Each page has the style sheet, a picture of its own, and a link to the next page.
    pub fn with_pages() -> Self {
        let sandbox = Self::new();
        sandbox.add("style/main.css", b"@font-face { src: url('my%20font.woff2?v=2') }");
        sandbox.add_uniform("style/my font.woff2", 3000);
        for number in 0..PAGES {
            let next = (number + 1) % PAGES;
            let page = format!(
                "<link rel=stylesheet href=/style/main.css><a href={next:02}.html>\
                 <img src=../pictures/{number:02}.jpg><script src=https://example.org/a.js></script>"
            );
            sandbox.add(&format!("pages/{number:02}.html"), page.as_bytes());
            sandbox.add_uniform(&format!("pictures/{number:02}.jpg"), 1000 + number);
        }
        sandbox
    }
}

pub fn task_of_page(number: usize) -> Names {
    let own = [format!("pages/{number:02}.html"), format!("pictures/{number:02}.jpg")];
    own.into_iter().chain(["style/main.css", "style/my font.woff2"].map(String::from)).collect()
}

#[test]
fn a_page_comes_with_what_it_loads_and_not_with_what_it_links_to() {
    for served in Served::both_ways(Sandbox::with_pages, "--page-needs") {
        let of_first = served.seen_of("first", "pages/00.html");
        assert_eq!(served.seen_of("last", "pages/09.html"), of_first);
        served.sandbox.assert_holds("first.out", task_of_page(0));
        served.sandbox.assert_holds("last.out", task_of_page(9));

        served.sandbox.add("pages/09.html", b"<img src=/pictures/20.jpg>");
        served.update();
        served.fetch("later", "pages/09.html").succeeds();
        served.sandbox.assert_holds("later.out", ["pages/09.html", "pictures/20.jpg"]);
    }
}

#[test]
fn a_table_adds_to_what_pages_load() {
    let sandbox = Sandbox::with_pages();
    sandbox.add("search.json", b"[]");
    sandbox.write("needs.csv", "style/main.css,search.json\n");
    let served = Served::by_daemon(sandbox, "--page-needs --needs needs.csv --parts '*.json'");
    served.fetch("user", "pages/03.html").succeeds();
    assert!(served.take_set().iter().all(|name| name.ends_with(".html")));
    served.sandbox.assert_holds("user.out", &task_of_page(3) | &["search.json".to_owned()].into());
}

#[test]
fn huge_and_broken_pages_do_no_harm() {
    let sandbox = Sandbox::with_pages();
    sandbox.add_uniform("noise.html", 50_000);
    sandbox.add_uniform("noise.css", 50_000);
    sandbox.add("huge.html", b"<img src=pictures/00.jpg><img src=gone.png><!--");
    // It is sparse, so it takes no room.
    let huge = File::options().write(true).open(sandbox.path("files/huge.html")).unwrap();
    huge.set_len(1 << 36).unwrap();
    let ran = sandbox.run("group files --output groups --page-needs --json");
    let ran = ran
        .exits(0, r#"too long to read whole, and may lack needs: 1 in all, such as ["huge.html"]"#);
    let ran = ran.exits(0, r#"the collection lacks: 1 in all, such as ["gone.png"]"#);
    assert_eq!(ran.json()["needs"]["parts"], PAGES + 2);
}

#[cfg(feature = "media")]
#[test]
fn at_a_level_a_page_comes_exactly_and_its_pictures_keep_their_names() {
    use lwpir_codecs::media::{Kind, quality, sample_picture};

    use crate::support::number;

    fn with_pictures() -> Sandbox {
        let sandbox = Sandbox::with_pages();
        for seed in 0..PAGES {
            // A file's kind goes by its content, so a PNG can stand for a JPEG.
            let picture = sample_picture(seed as u64, 64, 48).unwrap();
            sandbox.add(&format!("pictures/{seed:02}.jpg"), &picture);
        }
        sandbox
    }
    let daemon = Served::by_daemon(with_pictures(), "--page-needs");
    let site = Served::on_site(with_pictures(), "--page-needs --psnr 30");
    for served in [daemon, site] {
        let sandbox = &served.sandbox;
        let exact = served.fetch("exact", "pages/03.html").succeeds().json();
        let ran =
            served.fetch("user", "pages/03.html --psnr 30").exits(0, "pictures keep their names");
        let lossy = ran.json();
        assert!(number(&lossy["answer_bytes"]) < number(&exact["answer_bytes"]) / 2.0, "{lossy}");
        assert_eq!(lossy["leakage"], 0.1);
        assert_eq!(sandbox.files_below("user.out"), task_of_page(3));
        for name in task_of_page(3) {
            let original = sandbox.read(&format!("files/{name}"));
            let copy = sandbox.read(&format!("user.out/{name}"));
            assert_eq!(copy == original, !name.ends_with(".jpg"), "{name}");
            if name.ends_with(".jpg") {
                assert!(quality(Kind::Image, &original, &copy).unwrap() >= 30.0);
            }
        }
        served.fetch("user", "pages/03.html --psnr 30").succeeds();
    }
}
