//! Whole fetches of large pictures, and the demo.

use std::{env, fs};

use lwpir_client::{Fetch, Goal};
use lwpir_codecs::media::{self, Decibels};
use lwpir_codecs::{Codec, Cost};
use lwpir_schemes::{Class, Guarantee, Scheme, Target};

use crate::network::InProcess;
use crate::support::Sandbox;
use crate::{header, in_turns, median, row, seconds};

/// One picture among eight at 35 dB, until it is a PNG in memory. They are the first eight in the
/// folder `LWPIR_PHOTOGRAPHS`, or else generated ones of 12 megapixels.
pub fn one_among_eight() {
    if !media::AVAILABLE {
        return;
    }
    let sandbox = Sandbox::new();
    let mut given = env::var_os("LWPIR_PHOTOGRAPHS").map(|folder| fs::read_dir(folder).unwrap());
    for number in 0..8 {
        let picture = match &mut given {
            Some(files) => fs::read(files.next().expect("eight files").unwrap().path()).unwrap(),
            None => media::sample_picture(number, 4000, 3000).unwrap(),
        };
        sandbox.add(&number.to_string(), &picture);
    }
    header(&["codec", "answer, bytes", "cold, s", "warm, s"]);
    let level = Decibels::at_least(35.0).unwrap();
    for codec in [Codec::Wavelet(level), Codec::Image(level)] {
        // A client would always choose wavelets, so the server's scheme chooses for it.
        let class = Class::new(1.0, 8, 0, Cost { rate: 1.0, distortion: 0.0 });
        let target = Target::new(0.0, 1.0 / 8.0, Guarantee::Each);
        let scheme = Scheme::new(8, 1 << 20, target, vec![codec.clone()], vec![class]).unwrap();
        let ours = InProcess::serve_with(&sandbox, Some(scheme));
        let mut bytes = 0;
        let mut time = || {
            seconds(|| {
                let download =
                    ours.download(&ours.address, &Fetch::new("1", Goal::AsPlanned(None)));
                bytes = download.answer_bytes();
                download.into_bytes().unwrap()
            })
        };
        let cold = time();
        let warm = median((0..3).map(|_| time()).collect());
        row(&[codec.name(), bytes.to_string(), format!("{cold:.1}"), format!("{warm:.1}")]);
    }
}

pub fn demo_over_plain_demo() {
    if !media::AVAILABLE {
        return;
    }
    let time = |line| seconds(|| Sandbox::new().run(line).succeeds());
    let (pictures, plain) = in_turns(5, || time("demo --pictures"), || time("demo"));
    header(&["`demo --pictures`, s", "`demo`, s", "ratio"]);
    row(&[pictures, plain, pictures / plain].map(|figure| format!("{figure:.2}")));
}
