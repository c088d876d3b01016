//! Pictures and signals through the real binary. The codecs' own tests check the levels against
//! independent computations on many more kinds of file.

#![cfg(feature = "media")]

mod support;

use lwpir_codecs::media::{Kind, quality, sample_picture};
use support::impostor::{Impostor, Trick};
use support::{Sandbox, number};

const WAV_HEADER_BYTES: usize = 44;

fn pictures() -> Sandbox {
    let sandbox = Sandbox::new();
    (0..3).for_each(|seed| {
        sandbox.add(&format!("{seed}.png"), &sample_picture(seed, 96, 64).unwrap())
    });
    sandbox
}

fn tone(step: f64) -> Vec<u8> {
    let samples =
        (0..4000).flat_map(|i| (((f64::from(i) * step).sin() * 9000.0) as i16).to_le_bytes());
    let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\x02\0\x10\0data";
    let header = [b"RIFF", &8036u32.to_le_bytes()[..], format, &8000u32.to_le_bytes()].concat();
    header.into_iter().chain(samples).collect()
}

#[test]
fn a_picture_arrives_at_its_level_in_the_format_asked_for() {
    let sandbox = pictures();
    let server = sandbox.serve("");
    assert_eq!(server.ready["measure"], "image");
    let line = format!("fetch {server} 1.png --leakage 1/3 --psnr 35");
    let quoted = sandbox.json(&format!("{line} --dry-run"));
    for (output, magic) in [("a.png", &b"\x89PNG"[..]), ("a.bmp", b"BM")] {
        let fetched = sandbox.json(&format!("{line} --output {output}"));
        assert_eq!(fetched["codec"], "wavelet-35dB");
        assert!(number(&fetched["answer_bytes"]) < number(&quoted["answer_bytes"]) / 2.0);
        let original = sandbox.read("files/1.png");
        let picture = sandbox.read(output);
        assert!(picture.starts_with(magic));
        assert!(quality(Kind::Image, &original, &picture).unwrap() >= 35.0);
    }
    sandbox.run(&format!("{line} --output a.jpg")).fails("a second time");
    sandbox.run(&format!("fetch {server} 1.png --leakage 1 --snr 20")).fails("does not offer");
    assert_eq!(sandbox.queries().len(), 2);
}

#[test]
fn sound_arrives_at_its_level_and_other_files_exactly() {
    let sandbox = Sandbox::new();
    sandbox.add("a.wav", &tone(0.1));
    sandbox.add("notes.txt", b"not sound");
    assert_eq!(sandbox.serve("").ready["measure"], "bits");
    let server = sandbox.serve("--measure signal");
    let line = format!("fetch {server} a.wav notes.txt --leakage 1/2 --snr 20");
    sandbox.run(&line).fails("only be hidden among the recordings and arrays");
    sandbox.add("b.wav", &tone(0.2));
    sandbox.add("more.txt", b"nor this");
    let server = sandbox.serve("--measure signal");
    sandbox.run(&format!("fetch {server} a.wav notes.txt --leakage 1/2 --snr 20")).succeeds();
    assert_eq!(sandbox.read("notes.txt"), b"not sound");

    let samples = |file: &[u8]| -> Vec<f64> {
        let pairs = file[WAV_HEADER_BYTES..].as_chunks().0.iter();
        pairs.map(|&pair| i16::from_le_bytes(pair).into()).collect()
    };
    let original = samples(&tone(0.1));
    let fetched = samples(&sandbox.read("a.wav"));
    let error: f64 = original.iter().zip(&fetched).map(|(a, b)| (a - b).powi(2)).sum();
    let energy: f64 = original.iter().map(|a| a * a).sum();
    assert!(original.len() == fetched.len());
    assert!(error > 0.0);
    assert!(energy / error >= 100.0);
}

#[test]
fn a_picture_with_a_video_behind_it_arrives_whole() {
    let sandbox = pictures();
    let whole = [&sandbox.read("files/0.png")[..], b"\0\0\0\x18ftypmp42 and a video"].concat();
    sandbox.add("live.png", &whole);
    let server = sandbox.serve("");
    sandbox.run(&format!("fetch {server} live.png --leakage 1/4 --psnr 30")).succeeds();
    assert_eq!(sandbox.read("live.png"), whole);
}

#[test]
fn a_picture_that_does_not_decode_fails_the_fetch_whichever_is_wanted() {
    let sandbox = pictures();
    let server = sandbox.serve("");
    let impostor = Impostor::new(&server.address, Trick::second_piece_undecodable());
    let [first, second, third] = [0, 1, 2].map(|file| {
        let line = format!("fetch {} {file}.png --leakage 1/3 --psnr 30", impostor.address);
        sandbox.run(&line).fails("answer is damaged")
    });
    assert!(first == second);
    assert!(second == third);
}

#[test]
fn prepare_curve_measure_and_demo_work_on_pictures() {
    let sandbox = pictures();
    assert_eq!(sandbox.json("prepare files --psnr 30 40")["new_pieces"], 6);
    let both = sandbox.json("prepare files --psnr 30 --av1");
    assert_eq!(
        [&both["levels"][0]["codec"], &both["levels"][1]["codec"]],
        ["wavelet-30dB", "image-30dB"]
    );
    assert_eq!([&both["cached_pieces"], &both["new_pieces"]], [3, 3]);
    let curve = sandbox.json("curve files --leakage 1/2 --psnr 30 40 --plot c.svg");
    assert_eq!([number(&curve[0]["distortion"]), number(&curve[1]["distortion"])], [30.0, 40.0]);
    assert!(number(&curve[0]["rate"]) < number(&curve[1]["rate"]));
    assert!(number(&curve[1]["rate"]) <= 2.0);
    let findings = sandbox.json("measure files --leakage 1/2 --psnr 30 --trials 10");
    assert!(number(&findings["distortion"]["measured"]) >= 30.0);

    sandbox.run("demo files").succeeds();
    let page = String::from_utf8(sandbox.read("lwpir-demo.html")).unwrap();
    assert_eq!(
        (page.matches("data:image/png").count(), page.matches("leakage 1/3").count()),
        (4, 4)
    );
}
