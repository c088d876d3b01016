//! The vectors that the JavaScript client passes too.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use lwpir_client::{Error, FormatError, Lookup, SiteError};
use lwpir_protocol::internal::site::records::{KeyHash, stored_form};
use serde_json::{Value, json};

use crate::host::Host;
use crate::support::{Sandbox, number};
use crate::{Visit, address_of, visit};

fn vectors(field: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../fixtures/records-v1.json")).unwrap();
    all[field].as_array().unwrap().clone()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn name_of(error: &Error) -> &'static str {
    match error {
        Error::WrongFingerprint => "wrong_key",
        Error::Unsupported(_) => "bad_key",
        Error::Site(SiteError::HoldsFiles) => "wrong_kind",
        Error::Site(SiteError::InvalidIndex(FormatError::UnknownVersion(_))) => "unknown_version",
        Error::Site(SiteError::InvalidIndex(_)) => "invalid_index",
        Error::Site(SiteError::DamagedFile(_)) => "damaged",
        Error::Site(SiteError::InvalidFile { .. }) => "invalid",
        Error::Site(SiteError::LookupTooLarge { .. }) => "too_large",
        other => panic!("{other}"),
    }
}

/// The path in the site, and the range if there is one.
fn short_form(request: &str) -> String {
    let path = request.split(' ').nth(1).unwrap().strip_prefix("/site/").unwrap();
    match request.lines().find_map(|line| line.strip_prefix("range: bytes=")) {
        Some(range) => format!("{path} {range}"),
        None => path.to_owned(),
    }
}

#[test]
fn keys_have_their_forms_and_hashes() {
    for vector in vectors("keys") {
        let key = text(&vector["key"]);
        assert_eq!(stored_form(key, false), text(&vector["composed"]));
        assert_eq!(stored_form(key, true), text(&vector["folded"]));
        assert_eq!(format!("{:016x}", KeyHash::of(key).0), text(&vector["hash"])[..16]);
    }
}

#[test]
fn every_lookup_makes_its_requests_and_ends_as_it_must() {
    for case in vectors("cases") {
        let sandbox = Sandbox::new();
        for (path, content) in case["files"].as_object().unwrap() {
            let path = sandbox.path("site").join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, BASE64_STANDARD.decode(text(content)).unwrap()).unwrap();
        }
        let host = Host::new(sandbox.path(""));
        let address = address_of(text(&case["fingerprint"]), &host);
        for vector in case["lookups"].as_array().unwrap() {
            let mut lookup = Lookup::new(number(&vector["leakage"]));
            lookup.max_bits = number(&vector["max_bits"]) as u8;
            lookup.use_head = vector["head"] == true;
            lookup.max_download = number(&vector["max_download"]) as u64;
            check(visit(&address, &host, text(&vector["key"]), &lookup), vector, &case["name"]);
        }
    }
}

fn check(visit: Visit, vector: &Value, case: &Value) {
    let requests = Vec::from_iter(visit.requests.iter().map(|request| short_form(request)));
    assert_eq!(json!(requests), vector["requests"], "{case}: {vector}");
    let found = match visit.result {
        Ok(found) => found,
        Err(error) => return assert_eq!(name_of(&error), vector["error"], "{case}: {error}"),
    };
    let expected = &vector["result"];
    let records = found.records.iter().map(|record| serde_json::from_str::<Value>(record).unwrap());
    assert_eq!(Value::from_iter(records), expected["records"], "{case}: {vector}");
    assert_eq!(found.bits, expected["bits"], "{case}: {vector}");
    // The last digit of a number in JSON may be rounded.
    let suspects = |leakage: f64| (1.0 / leakage).round();
    assert_eq!(found.leakage.map(suspects), expected["leakage"].as_f64().map(suspects), "{case}");
}
