//! The workloads `task` and `links` of `measure`. Files come ten of a size, and so in known groups,
//! from which each expected figure is worked out.

mod support;

use std::fmt::Write;

use serde_json::Value;
use support::{Ran, Sandbox, number, uniform};

const MEASURE: &str = "measure files --leakage 1/8";
const GROUPS: usize = 4;
/// The size of each of the ten libraries in the folders `a`, `b` and `c`.
const LIBRARY_BYTES: [usize; 3] = [100, 300, 900];
/// What the members of each group of programs need, two by two: how many libraries of each folder.
const PATTERNS: [[usize; 3]; 5] = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 2]];
const NEEDS: &str = "--needs needs --parts '*.so'";

/// A program has this size together with all that it needs.
fn task_bytes(group: usize) -> usize {
    4000 * (group + 1)
}

fn needed_bytes(member: usize) -> usize {
    PATTERNS[member / 2].iter().zip(LIBRARY_BYTES).map(|(count, bytes)| count * bytes).sum()
}

/// Four groups of programs, of which the first `groups_with_needs` have those of [`PATTERNS`].
fn programs(groups_with_needs: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    for (folder, bytes) in ["a", "b", "c"].into_iter().zip(LIBRARY_BYTES) {
        for library in 0..10 {
            sandbox.add(&format!("{folder}/{library}.so"), &uniform(bytes as u64 + library, bytes));
        }
    }
    let mut table = "b/6.so,a/6.so\nb/7.so,a/7.so\n".to_owned();
    for (group, member) in (0..GROUPS).flat_map(|group| (0..10).map(move |member| (group, member)))
    {
        let name = format!("program{group}{member}");
        let bytes = task_bytes(group) - needed_bytes(member);
        sandbox.add(&name, &uniform((10 * group + member) as u64, bytes));
        let needed = match member {
            _ if group >= groups_with_needs => vec![],
            0 | 1 => vec![],
            2 | 3 => vec![format!("a/{member}.so")],
            // 6 and 7 need a library of `a` only through that of `b`.
            4..=7 => vec![format!("b/{member}.so")],
            _ => vec![format!("c/{member}.so"), format!("c/{}.so", member - 8)],
        };
        needed.iter().for_each(|library| writeln!(table, "{name},{library}").unwrap());
    }
    std::fs::write(sandbox.path("needs"), table).unwrap();
    sandbox
}

/// Four groups of pages. `links` gives the group and member of each page that one leads to.
fn pages(links: impl Fn(usize, usize) -> Vec<[usize; 2]>) -> Sandbox {
    let sandbox = Sandbox::new();
    for member in 0..10 {
        sandbox.add(&format!("{member}.woff"), &uniform(member as u64, 100));
        sandbox.add(&format!("{member}.txt"), b"not a page");
        for group in 0..GROUPS {
            let mut page = format!("<img src={member}.woff><a href={member}.txt></a>");
            for [group, member] in links(group, member) {
                write!(page, "<a href=page{}{}.html></a>", group % GROUPS, member % 10).unwrap();
            }
            let page = format!("{page:width$}", width = 1000 * (group + 1));
            sandbox.add(&format!("page{group}{member}.html"), page.as_bytes());
        }
    }
    sandbox
}

/// `measured` is the mean of `users` samples with this `mean` and `variance`, within four deviations.
#[track_caller]
fn assert_mean(measured: &Value, mean: f64, variance: f64, users: f64) {
    let slack = 4.0 * (variance / users).sqrt();
    assert!((number(measured) - mean).abs() <= slack, "{measured} is not near {mean}");
}

#[track_caller]
fn assert_leakage(figures: &Value, expected: f64, users: f64) {
    assert_mean(&figures["leakage"]["measured"], expected, expected * (1.0 - expected), users);
}

/// Each set is paid for once, whatever number of the task's files it holds.
fn cost_file_by_file(group: usize, member: usize) -> f64 {
    let programs = 10 * task_bytes(group) - (0..10).map(needed_bytes).sum::<usize>();
    let folders = PATTERNS[member / 2].iter().zip(LIBRARY_BYTES);
    let libraries: usize = folders.map(|(&count, bytes)| 10 * bytes * count.min(1)).sum();
    (programs + libraries) as f64 / task_bytes(group) as f64
}

#[test]
fn the_combination_of_sets_gives_a_task_away_and_one_query_does_not() {
    let sandbox = programs(GROUPS);
    let line = format!("{MEASURE} --groups {NEEDS} --workload task --trials 200 --json");
    let both = sandbox.run(&line).fails("task file by file").json();
    let [file_by_file, one_query] = &both.as_array().unwrap()[..] else { panic!("{both}") };
    for (findings, suspects, with_needs) in [(file_by_file, 2.0, false), (one_query, 10.0, true)] {
        assert_eq!(findings["with_needs"], with_needs);
        assert_leakage(findings, 1.0 / suspects, 200.0);
        // It is exact, since every user leaves just so many of the 40 programs.
        let bits = number(&findings["mutual_information_bits"]["measured"]);
        assert!((bits - f64::log2(40.0 / suspects)).abs() < 1e-9, "{findings}");
        assert_eq!(findings["rate"]["verdict"], "kept");
        assert_eq!(findings["distortion"]["measured"], 0.0);
    }
    // The five patterns take 1, 2, 2, 3 and 2 sets.
    assert_mean(&file_by_file["queries"], 2.0, 0.4, 200.0);
    assert_eq!(one_query["queries"], 1.0);

    let mut costs = Vec::from_iter((0..40).map(|task| cost_file_by_file(task / 10, task % 10)));
    costs.sort_by(f64::total_cmp);
    // Four deviations of a sample's quantile, and 1% for framing.
    for (field, [low, high]) in [("median_cost", [14, 25]), ("p90_cost", [32, 39])] {
        let cost = number(&file_by_file[field]);
        assert!((costs[low]..1.01 * costs[high]).contains(&cost), "{cost} of {costs:?}");
        // No two members share a need, so a query brings ten whole tasks.
        assert!((10.0..10.2).contains(&number(&one_query[field])), "{one_query}");
    }
}

#[test]
fn tasks_are_wanted_by_the_prior_and_needs_may_come_from_standard_input() {
    let sandbox = programs(1);
    let count = |task| if task < 10 { 27 } else { 1 };
    let prior =
        String::from_iter((0..40).map(|task| format!("program{task:02},{}\n", count(task))));
    std::fs::write(sandbox.path("prior"), prior).unwrap();
    let table = [&sandbox.read("needs")[..], b"program00,gone.so\n"].concat();
    std::fs::write(sandbox.path("needs"), table).unwrap();
    let line = format!(
        "{MEASURE} --groups --needs - --parts '*.so' --prior prior --workload task --trials 150 --json"
    );
    let table = std::fs::File::open(sandbox.path("needs")).unwrap();
    let both = Ran::of(sandbox.command(&line).stdin(table)).fails("gone.so").json();
    // Nine users in ten want a program of the one group that has needs.
    assert_leakage(&both[0], 0.9 / 2.0 + 0.1 / 10.0, 150.0);
    assert_leakage(&both[1], 0.1, 150.0);
}

#[test]
fn each_page_of_a_walk_tells_more_of_the_first_and_a_kept_set_makes_no_query() {
    // The bits of a member's number say, one for each step, whether its walk goes on to the next
    // group. The server sees only how many of them were ones, so after n pages it can tell n sorts
    // of member apart, and is right about one member of each sort.
    let sandbox = pages(|group, member| vec![[group + member % 2, member / 2]]);
    let line = format!("{MEASURE} --groups --page-needs --workload links --repeats 4 --trials 200");
    let findings = sandbox.run(&format!("{line} --json")).fails("was broken").json();
    let by_pages = findings["by_pages"].as_array().unwrap();
    assert_eq!(by_pages.len(), 4);
    for (after, pages) in by_pages.iter().zip(1u32..) {
        assert_eq!(after["pages"], pages);
        assert_leakage(after, f64::from(pages) / 10.0, 200.0);
        let steps = pages - 1;
        let ones: u32 = (0..10u32).map(|member| (member % (1 << steps)).count_ones()).sum();
        assert_mean(&after["queries"], 1.0 + f64::from(ones) / 10.0, f64::from(steps) / 3.0, 200.0);
    }
    assert_eq!(findings["leakage"], by_pages[3]["leakage"]);
    assert_eq!(findings["queries"], by_pages[3]["queries"]);
    assert!(number(&by_pages[3]["median_bytes"]) > number(&by_pages[0]["median_bytes"]));
}

#[test]
fn links_that_all_members_have_alike_tell_nothing() {
    // Half of the links stay in the group.
    let sandbox = pages(|group, member| vec![[group, member + 1], [group + 1, member]]);
    let line = format!("{MEASURE} --groups --page-needs --workload links --repeats 2 --trials 80");
    let findings = sandbox.json(&format!("{line} --report page --no-compare"));
    assert_mean(&findings["queries"], 1.5, 0.25, 80.0);
    let bits = number(&findings["mutual_information_bits"]["measured"]);
    assert!((bits - f64::log2(40.0 / 10.0)).abs() < 1e-9, "{findings}");

    let last = format!("{:.4}", number(&findings["by_pages"][1]["leakage"]["measured"]));
    let page = String::from_utf8(sandbox.read("page")).unwrap();
    assert!(page.contains(&format!("<td>2</td><td>{last}</td>")), "{page}");
    let text = sandbox.run(&line).succeeds();
    let row = text.text().lines().find(|row| row.starts_with("  after 2 pages"));
    assert!(row.unwrap().contains(&last), "{}", text.text());
}

#[test]
fn the_comparison_gains_their_rows_where_there_are_needs() {
    let sandbox = pages(|group, member| vec![[group + 1, member]]);
    let line = format!("{MEASURE} --compare --page-needs --trials 4 --batch 10 --report page");
    let cells = sandbox.json(&line).as_array().unwrap().clone();
    // There are no folders to make bundles of, and drawn decoys have no needs.
    let expected = [("task", false), ("task", true), ("links", true)];
    for (cell, (workload, with_needs)) in cells[cells.len() - 3..].iter().zip(expected) {
        assert_eq!(cell["workload"], workload);
        assert_eq!(cell["with_needs"], with_needs);
        assert_eq!(cell["decoys"], "group");
    }
    let page = String::from_utf8(sandbox.read("page")).unwrap();
    assert!(page.contains("because the workloads task and links need groups"), "{page}");
}

#[test]
fn what_is_missing_or_has_no_use_is_named() {
    let sandbox = programs(GROUPS);
    for (flags, cause) in [
        ("--workload task --needs needs", "--workload task and links go with --groups"),
        ("--workload links --page-needs", "--workload task and links go with --groups"),
        ("--workload task --groups", "pass --needs FILE or --page-needs"),
        ("--workload links --groups", "pass --needs FILE or --page-needs"),
        ("--workload task --groups --parts '*.so'", "--parts goes with --needs"),
        ("--workload links --groups --page-needs", "no HTML page that links to another"),
        ("--groups --needs needs", "go with --workload task or links"),
        ("--workload task --groups --needs needs --repeats 2", "--repeats does not go with"),
        ("--workload task --groups --needs needs --psnr 30", "take no --psnr or --snr"),
        ("--workload links --groups --page-needs --export rows", "--export does not go with"),
        ("--workload task --groups --needs - --prior -", "cannot both read stdin"),
    ] {
        sandbox.run(&format!("{MEASURE} {flags}")).exits(2, cause);
    }
    for (flags, cause) in [
        ("--workload task --needs absent", "cannot read absent"),
        ("--workload task --needs -", "cannot use standard input as a table of needs"),
        ("--workload task --needs needs --parts '*'", "every file is a part"),
        ("--workload links --page-needs --repeats 101", "at most 100 pages"),
    ] {
        sandbox.run(&format!("{MEASURE} --groups {flags}")).fails(cause);
    }
}
