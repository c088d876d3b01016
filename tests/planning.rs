//! `plan`, `curve`, `search` and `inspect`, through the real binary.

mod support;

use std::fs;

use lwpir_schemes::{Scheme, codec_file};
use serde_json::Value;
use support::{Sandbox, number, wrong_bits};

/// Files of format version 1, which every later build must read.
const SCHEME: &[u8] = include_bytes!("fixtures/small-v1.scheme");
const HAMMING_CODE: &[u8] = include_bytes!("fixtures/linear-v1.codec");
const MAJORITY_OF_FIVE: &[u8] = include_bytes!("fixtures/codebook-v1.codec");

impl Sandbox {
    fn write(&self, relative: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(relative), bytes).unwrap();
    }

    fn text(&self, line: &str) -> String {
        self.run(line).succeeds().text().to_owned()
    }

    #[track_caller]
    fn assert_refused(&self, line: &str, status: i32, cause: &str) {
        assert_eq!(self.run(line).exits(status, cause).text(), "");
    }
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!((number(found) - expected).abs() <= tolerance, "{found}, not {expected}");
}

#[test]
fn a_folder_is_planned_and_its_scheme_file_says_the_same() {
    let sandbox = Sandbox::new();
    for (name, size) in [("a", 100), ("b/c", 300), ("d", 0), ("e", 400), (".hidden", 9999)] {
        sandbox.add(name, &vec![0; size]);
    }
    for guarantee in ["average", "each"] {
        let line = format!("plan files --distortion 12.5% --leakage 0,3 --guarantee {guarantee}");
        let planned = sandbox.json(&format!("{line} --output scheme"));
        assert_eq!((planned["files"].as_u64(), planned["block"].as_u64()), (Some(4), Some(1600)));
        assert!(number(&planned["leakage"]) <= 0.3);
        assert!(planned["limit"].as_f64() < planned["rate"].as_f64());
        assert_eq!(sandbox.json("inspect scheme"), planned);
        assert!(sandbox.text("inspect scheme").starts_with(&sandbox.text(&line)));
    }
}

#[test]
fn the_tables_of_queries_in_the_examples_are_the_papers() {
    let sandbox = Sandbox::new();
    sandbox.write("p1.csv", include_str!("../examples/queries-p1.csv"));
    sandbox.write("p2.csv", include_str!("../examples/queries-p2.csv"));
    let first = sandbox.json("plan --files 3 --pool limit --queries p1.csv --distortion 0.1");
    assert_near(&first["leakage"], 5.0 / 12.0, 1e-12);
    assert_near(&first["rate"], 1.29618, 1e-5);
    assert!(first["classes"][0]["distortions"][2].is_null());
    let second = sandbox.json("plan --pool limit --alphabet 64 --queries p2.csv --distortion 0.7");
    assert_near(&second["leakage"], 0.5, 1e-12);
    assert_near(&second["rate"], 1.57194, 1e-5);
}

#[test]
fn a_curve_is_the_same_as_csv_and_json_and_has_a_line_for_each_pool() {
    let sandbox = Sandbox::new();
    let line = "curve --files 2 --block 1 --leakage 0.8 --leakage 1 --pool exact --pool limit";
    let points = sandbox.json(&format!("{line} --plot curve.svg"));
    let points = points.as_array().unwrap();
    let table = sandbox.text(line);
    let mut rows = table.lines();
    assert_eq!(rows.next(), Some("pool,leakage,distortion,rate,method"));
    assert_eq!((rows.clone().count(), points.len()), (4 * 101, 4 * 101));
    for (row, point) in rows.zip(points) {
        let cells: Vec<_> = row.split(',').collect();
        let [leakage, distortion, rate] = [1, 2, 3].map(|at| cells[at].parse::<f64>().unwrap());
        assert_eq!(point["pool"], cells[0]);
        assert_near(&point["rate"], rate, 1e-12);
        let theorem_3 = (3.0 - 2.0 * leakage - 4.0 * distortion).max(1.0 - 2.0 * distortion);
        assert!(rate < theorem_3 + 1e-9);
        assert!(cells[0] == "limit" || rate > theorem_3 - 1e-9);
    }
    let svg = String::from_utf8(sandbox.read("curve.svg")).unwrap();
    assert_eq!(["exact", "limit"].map(|pool| svg.matches(pool).count()), [2, 2]);
}

#[test]
fn a_searched_codec_is_repeatable_and_is_served() {
    let sandbox = Sandbox::with_uniform_files(3, 30_000);
    for method in ["linear", "anneal"] {
        let line =
            format!("search --block 10 --rate 0.4 --method {method} --seconds 0.02 --seed 5");
        let found = sandbox.json(&format!("{line} --output {method}"));
        sandbox.text(&format!("{line} --output again"));
        assert_eq!(sandbox.read(method), sandbox.read("again"));
        assert_eq!(sandbox.json(&format!("inspect {method}")), found);

        let distortion = number(&found["distortion"]);
        let target = format!("--distortion {distortion} --leakage 1/3");
        let planned = sandbox.json(&format!("plan files {target} --pool {method} --output scheme"));
        assert_near(&planned["rate"], 3.0 * 0.4, 1e-9);

        let server = sandbox.serve("--scheme scheme");
        let client = format!("--state {method}.state --output {method}.out");
        let fetched = sandbox.json(&format!("fetch {server} 0001 --as-planned {client}"));
        assert_eq!(fetched["codec"], found["codec"]);
        assert_near(&fetched["answer_bytes"], 1.2 * 30_000.0, 200.0);
        let wrong =
            wrong_bits(&sandbox.read("files/0001"), &sandbox.read(&format!("{method}.out")));
        assert_near(&(wrong as f64 / 240_000.0).into(), distortion, 0.003);
    }
}

#[test]
fn files_of_the_first_format_are_read_and_written_alike() {
    let sandbox = Sandbox::new();
    sandbox.write("scheme", SCHEME);
    // Theorem 4, at D = 0.1 and L = 0.6.
    assert_near(&sandbox.json("inspect scheme")["rate"], -5.5 * 0.1 + 3.0 - 2.0 * 0.6, 1e-9);
    assert_eq!(Scheme::from_bytes(SCHEME).unwrap().to_bytes(), SCHEME);

    for (file, rate, distortion) in
        [(HAMMING_CODE, 4.0 / 7.0, 0.125), (MAJORITY_OF_FIVE, 0.2, 0.3125)]
    {
        sandbox.write("codec", file);
        let codec = sandbox.json("inspect codec");
        assert_near(&codec["rate"], rate, 1e-15);
        assert_near(&codec["distortion"], distortion, 0.0);
        assert_eq!(codec_file::to_bytes(&codec_file::from_bytes(file).unwrap()), file);
    }
}

#[test]
fn bad_files_are_refused_by_name() {
    let sandbox = Sandbox::new();
    let flipped = |file: &[u8], at: usize| [&file[..at], &[file[at] ^ 2], &file[at + 1..]].concat();
    for file in [SCHEME, HAMMING_CODE] {
        for (bytes, cause) in [
            (file[..file.len() - 1].to_vec(), "is cut off"),
            (flipped(file, 25), "is damaged"),
            ([file, b"\n"].concat(), "is damaged"),
            (flipped(file, 8), "has format version 3"),
            (b"GIF89a".to_vec(), "is not an lwpir"),
            (Vec::new(), "is not an lwpir"),
        ] {
            sandbox.write("files/bad", bytes);
            sandbox.assert_refused("inspect files/bad", 1, &format!("files/bad {cause}"));
            let cause = if file == SCHEME { "is not an lwpir codec file" } else { cause };
            let line = "plan --files 2 --distortion 0.1 --leakage 1 --pool files";
            sandbox.assert_refused(line, 1, &format!("files/bad {cause}"));
        }
    }
}

#[test]
fn what_cannot_be_done_is_explained_and_writes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("ragged.csv", "1,0\n1,0,0\n");
    sandbox.write("open.csv", "1,0\n0,1\n");
    for (flags, code, cause) in [
        ("--files 16 --leakage 0.01", 1, "the nearest possible is 1/16"),
        ("--files 16 --leakage 0", 1, "the nearest possible is 1/16"),
        ("--files 0 --leakage 1", 2, "from 1 up"),
        ("--files 1e6 --leakage 1 --method literal", 1, "too many"),
        ("--files 3 --block 2 --leakage 1 --pool exact", 1, "up to 4 bits"),
        ("--files 3 --leakage 1 --pool limit", 2, "is a bound"),
        ("--files 3 --leakage 1 --pool limt", 2, "random-coding"),
        ("--files 3 --leakage 1 --alphabet 4", 2, "only the pool `limit`"),
        ("--files 3 --leakage 1 --method subset --guarantee each", 2, "one class"),
        ("--queries ragged.csv", 1, "ragged.csv as a table of queries: line 2"),
        ("--queries open.csv --files 3", 2, "rows for 2 files, not 3"),
        ("--queries open.csv --leakage 0.6", 2, "have a leakage of 1"),
        ("missing --leakage 1", 1, "missing"),
    ] {
        sandbox.assert_refused(&format!("plan {flags} --distortion 0.1 --output out"), code, cause);
    }
    sandbox.assert_refused("search --block 20 --rate 0.52 --output out", 2, "is 10/20");
    sandbox.assert_refused("search --block 99 --rate 1/3 --output out", 2, "2 to 32 bits");
    sandbox.assert_refused("search --block 20 --rate 0.5 --seconds 9999 --output a/b", 1, "a/b");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_list_may_follow_one_flag() {
    let sandbox = Sandbox::new();
    let lists = "--leakage 1/2 1 --distortion 0.1 0.2 --pool exact limit --method classes subset";
    let repeated = "--leakage 1/2 --leakage 1 --distortion 0.1 --distortion 0.2 \
                    --pool exact --pool limit --method classes --method subset";
    let curve = |flags| sandbox.json(&format!("curve --files 2 --block 1 {flags}"));
    assert_eq!(curve(lists).as_array().unwrap().len(), 2 * 2 * 2 * 2);
    assert_eq!(curve(lists), curve(repeated));
}

#[test]
fn the_folder_may_follow_a_flag_that_takes_a_list() {
    let sandbox = Sandbox::with_uniform_files(2, 100);
    sandbox.write("queries.csv", "1,0\n0,1\n");
    for (command, flags) in [
        ("curve", "--pool limit --distortion 0.1 --leakage 1/2"),
        ("curve", "--distortion 0.1 --leakage 1/2 --pool limit"),
        ("curve", "--distortion 0.1 --queries queries.csv --pool limit"),
        ("measure", "--trials 2e0 --leakage 1"),
    ] {
        let folder_first = sandbox.json(&format!("{command} files {flags}"));
        assert_eq!(sandbox.json(&format!("{command} {flags} files")), folder_first, "{flags}");
    }
}
