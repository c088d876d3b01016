//! Servers of earlier and later releases. `.ci/check-compatibility.sh` tries the real earlier ones.

mod support;

use support::impostor::{Impostor, Trick};
use support::{Sandbox, wrong_bits};

#[test]
fn a_codec_and_a_part_of_a_later_release_are_skipped() {
    let sandbox = Sandbox::with_uniform_files(10, 4000);
    let server = sandbox.serve("--groups");
    let later = Impostor::new(&server.address, Trick::LaterRelease);
    for distortion in [0.0, 0.1] {
        let flags = format!("--leakage 1/8 --distortion {distortion} --force");
        let fetched = sandbox.json(&format!("fetch {} 0007 {flags}", later.address));
        let wrong = wrong_bits(&sandbox.read("0007"), &sandbox.read("files/0007"));
        assert!(wrong as f64 <= distortion * 32_000.0);
        assert!((wrong == 0) == (distortion == 0.0));
        assert_eq!(fetched["decoys"], "group");
    }
}

#[test]
fn a_server_of_protocol_1_gets_drawn_decoys() {
    let sandbox = Sandbox::with_uniform_files(10, 10);
    let server = sandbox.serve("--groups");
    let earlier = Impostor::new(&server.address, Trick::OnlyVersion1);
    let line = format!("fetch {} 0007 --leakage 1/8", earlier.address);
    sandbox.run(&format!("{line} --decoys group")).fails("publishes no groups");
    assert_eq!(sandbox.json(&line)["decoys"], "drawn");
    assert_eq!(sandbox.read("0007"), sandbox.read("files/0007"));
}
