//! Keys, certificates, addresses, the environment, logs and metrics.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustix::process::Signal;

use crate::helpers::content_of;
use crate::support::{Sandbox, Server, eventually};

/// Made for this test by `openssl genpkey -algorithm ed25519`.
const TEST_KEY: &str = "-----BEGIN PRIVATE KEY-----
MC4CAQAwBQYDK2VwBCIEIE1iBt6O2cae7wBr8iB/3Z2aeomaqBqZZY8fqCUwrU6F
-----END PRIVATE KEY-----
";
/// The BLAKE3 hash of what `openssl pkey -pubout -outform DER` makes of it.
const TEST_FINGERPRINT: &str = "2e4dd81d8228a6bbdf66d81edcb9926bf67147f6d3507b999c5df05536bbc41c";

fn fingerprint(server: &Server) -> String {
    server.address["lwpir://".len()..].split_once('@').unwrap().0.to_owned()
}

#[test]
fn a_key_keeps_its_fingerprint_and_a_damaged_one_is_never_replaced() {
    let sandbox = Sandbox::with(&[("a", 10)]);
    let key = sandbox.path("state/server/key.pem");
    assert_eq!(fingerprint(&sandbox.operate("")), fingerprint(&sandbox.operate("")));
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    fs::write(&key, TEST_KEY).unwrap();
    let server = sandbox.operate("");
    assert_eq!(fingerprint(&server), TEST_FINGERPRINT);
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content_of("a", 10));

    fs::write(&key, &TEST_KEY[..60]).unwrap();
    sandbox.run("serve files --listen 127.0.0.1:0").fails("key.pem");
    assert_eq!(fs::read_to_string(&key).unwrap(), TEST_KEY[..60]);
}

/// Writes a new CA as `NAME.pem`, and a key and a certificate from it for 127.0.0.1.
fn certify(sandbox: &Sandbox, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let request = CertificateParams::new(["127.0.0.1".into()]);
    let certificate = request.unwrap().signed_by(&key, &authority).unwrap();
    fs::write(sandbox.path(format!("{name}.pem")), authority.pem()).unwrap();
    fs::write(sandbox.path("cert.pem"), certificate.pem()).unwrap();
    fs::write(sandbox.path("key.pem"), key.serialize_pem()).unwrap();
}

#[test]
fn a_certificate_from_a_ca_is_checked_and_can_be_renewed() {
    let sandbox = Sandbox::with(&[("a", 10)]);
    certify(&sandbox, "stranger");
    certify(&sandbox, "first");
    let server = sandbox.operate("--cert cert.pem --key key.pem");
    let host = server.address.split_once('@').unwrap().1;
    let fetch = |ca| format!("fetch {host} a --leakage 1 --output - --ca {ca}.pem");
    assert_eq!(sandbox.run(&fetch("first")).succeeds().stdout, content_of("a", 10));
    sandbox.run(&fetch("stranger")).fails("certificate");

    fs::write(sandbox.path("key.pem"), TEST_KEY).unwrap();
    server.process.signal(Signal::HUP);
    eventually(|| sandbox.log().contains("the certificate stays as it was"));
    assert_eq!(sandbox.run(&fetch("first")).succeeds().stdout, content_of("a", 10));

    certify(&sandbox, "second");
    server.process.signal(Signal::HUP);
    eventually(|| server.metric("reloads_total") == 2);
    assert_eq!(sandbox.run(&fetch("second")).succeeds().stdout, content_of("a", 10));
}

#[test]
fn it_serves_over_ipv6() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no ::1");
    }
    let sandbox = Sandbox::with(&[("a", 10)]);
    let server =
        Server::start(&mut sandbox.command("serve files --listen [::1]:0 --metrics [::1]:0"));
    assert!(server.address.contains("@[::1]:"));
    assert_eq!(sandbox.fetch(&server, "a --leakage 1"), content_of("a", 10));
    assert_eq!(server.metric("queries_total"), 1);
}

#[test]
fn settings_come_from_the_environment_and_flags_win() {
    let sandbox = Sandbox::with(&[("a", 10), ("b", 10), ("c", 10)]);
    let server =
        Server::start(sandbox.command("serve --max-files 2").stderr(sandbox.log_file()).envs([
            ("LWPIR_COLLECTION", "files"),
            ("LWPIR_LISTEN", "127.0.0.1:0"),
            ("LWPIR_QUERY_LOG", "queries"),
            ("LWPIR_MAX_FILES", "1"),
            ("LWPIR_LOG", "off"),
        ]));
    sandbox.fetch(&server, "a --leakage 1/2");
    sandbox.run(&format!("fetch {server} a --leakage 1/3")).fails("at most 2");
    assert_eq!(sandbox.queries().len(), 1);
    assert_eq!(sandbox.log(), "");
}

#[test]
fn logs_and_metrics_name_no_file_and_no_client() {
    let sandbox = Sandbox::with(&[("secret-a", 5000), ("secret-b", 5000)]);
    let server = sandbox.operate("--log debug");
    sandbox.fetch(&server, "secret-a --leakage 1/2");
    // A cache that cannot be written, and a file that has gone, are each worth a line.
    fs::remove_dir_all(sandbox.path("state/server/cache")).unwrap();
    fs::write(sandbox.path("state/server/cache"), "").unwrap();
    sandbox.fetch(&server, "secret-a --leakage 1/2 --distortion 0.1");
    fs::remove_file(sandbox.path("files/secret-b")).unwrap();
    sandbox.run(&format!("fetch {server} secret-a --leakage 1/2")).fails("among 1 file");

    let told = sandbox.log() + &server.http("GET /metrics");
    for line in ["answered", "cannot write to the answer cache", "FileChanged"] {
        assert!(told.contains(line), "{told}");
    }
    assert!(!told.contains("secret"), "{told}");
    assert!(!told.contains("127.0.0.1"), "{told}");
}

#[test]
fn metrics_count_what_happened_and_health_says_ok() {
    let sandbox = Sandbox::with(&[("a", 1000), ("b", 1000)]);
    let server = sandbox.operate("");
    let _silent_scraper = server.scraper();
    sandbox.fetch(&server, "a --leakage 1/2");
    eventually(|| server.metric("open_connections") == 0);
    let sent = server.metric("sent_bytes_total");
    sandbox.fetch(&server, "a --leakage 1/2");
    eventually(|| server.metric("answers_total") == 2);
    // Each file has two bytes of length and one that says "raw", and the digest has 16.
    assert_eq!(server.metric("sent_bytes_total") - sent, 2 * 1003 + 16);
    assert_eq!(["files", "queries_total"].map(|name| server.metric(name)), [2, 2]);

    assert!(server.http("GET /metrics").contains("# TYPE lwpir_queries_total counter\n"));
    assert!(server.http("GET /health").ends_with("\r\n\r\nok\n"));
    for (request, status) in [("HEAD /health", 200), ("GET /", 404), ("POST /metrics", 405)] {
        assert!(server.http(request).starts_with(&format!("HTTP/1.1 {status} ")), "{request}");
    }
}

#[test]
fn secrets_inside_the_collection_and_bad_schemes_stop_the_start() {
    let sandbox = Sandbox::with(&[("a", 10), ("b", 10)]);
    let serve = |flags| sandbox.run(&format!("serve files --listen 127.0.0.1:0 {flags}"));
    for flags in ["--state files/state", "--query-log files/log", "--key files/a"] {
        serve(flags).fails("inside the collection");
    }
    sandbox.json("plan files --distortion 0.1 --leakage 1/2 --output good");
    let good = fs::read(sandbox.path("good")).unwrap();
    let damaged = [&good[..30], &[!good[30]], &good[31..]].concat();
    let cases = [(&good[..40], "is cut off"), (&damaged, "is damaged"), (b"GIF89a", "is not an")];
    for (bytes, cause) in cases {
        fs::write(sandbox.path("bad"), bytes).unwrap();
        serve("--scheme bad").fails(&format!("bad {cause}"));
    }
}
