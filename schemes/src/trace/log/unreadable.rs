//! Naming the logs that cannot be read, so that their owners get advice that can help.

use super::named_fields::{W3cHeader, json_complaint};

const ADVICE: &str = "use the Common, Combined or W3C Log Format, or make a table with a user and a \
                      name on each row";

/// Why `line` cannot be read, if it is surely of a log, and of no table.
pub(super) fn surely_a_log(line: &[u8]) -> Option<String> {
    if let Some(header) = W3cHeader::parse(line) {
        return header.complaint();
    }
    if let Some(complaint) = json_complaint(line) {
        return Some(complaint);
    }
    let line = String::from_utf8_lossy(line);
    let words = Vec::from_iter(line.split_whitespace().take(5));
    let has_request = line.contains("\"GET ") && line.contains(" HTTP/");
    let format = match words[..] {
        [_, _, _, result, ..] if result.starts_with("TCP_") && result.contains('/') => {
            "a log in Squid's own format"
        }
        _ if !has_request => return None,
        [_, _, "[error]" | "[warn]" | "[crit]", ..] => "an error log, and no access log",
        ["http" | "https" | "h2", _, balancer, ..] if balancer.starts_with("app/") => {
            "a log of an AWS load balancer"
        }
        _ if line.contains("haproxy[") => "a log in HAProxy's own format",
        _ => return Some(unknown_layout()),
    };
    Some(format!("it is {format}; {ADVICE}"))
}

/// The same, for a line that could also be a table's row.
pub(super) fn perhaps_a_log(line: &[u8]) -> Option<String> {
    if matches!(line.trim_ascii(), [b'['] | [b'[', b'{', ..]) {
        return Some("it is a JSON array; make JSON Lines of it with `jq -c '.[]'`".to_owned());
    }
    if memchr::memmem::find(line, b"#Fields:").is_some() {
        let cause = "it is a log in the W3C format, but its lines do not fit its header; if a \
                     spreadsheet has saved it, use the server's own file";
        return Some(cause.to_owned());
    }
    let words = Vec::from_iter(line.split(u8::is_ascii_whitespace));
    let method_at = words.iter().position(|&word| word == b"GET")?;
    words[method_at..].iter().any(|word| word.contains(&b'/')).then(unknown_layout)
}

fn unknown_layout() -> String {
    format!("it is an access log in a layout that cannot be read; {ADVICE}")
}
