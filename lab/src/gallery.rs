//! One picture at several levels, each with its bytes and leakage.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytesize::ByteSize;
use lwpir_client::{Client, Fetch, Goal};
use lwpir_codecs::media::{self, Decibels, Kind};
use maud::html;

use crate::Error;
use crate::html::page;
use crate::local_server::read;

const LEVELS: [f64; 3] = [40.0, 35.0, 30.0];

/// One fetch of the picture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shot {
    /// The PSNR asked for, or `None` for an exact copy.
    pub level: Option<u8>,
    /// The PSNR that arrived; infinite if the samples are exact.
    pub psnr: f64,
    /// The leakage, as the client computed it.
    pub leakage: f64,
    /// The whole answer, with all the decoys.
    pub answer_bytes: u64,
    picture: Vec<u8>,
}

/// A picture, fetched privately at several levels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gallery {
    /// Its name in the collection.
    pub name: String,
    /// The size of the original file.
    pub original_bytes: u64,
    /// How many pictures each fetch hid it among.
    pub files: u32,
    /// The exact copy, and then each level.
    pub shots: Vec<Shot>,
}

impl Gallery {
    pub(crate) const SHOTS: u64 = 1 + LEVELS.len() as u64;

    pub(crate) async fn fetch(
        client: &Client,
        folder: &Path,
        name: &str,
        files: u32,
        tick: impl Fn(),
    ) -> Result<Self, Error> {
        let original = read(folder, name)?;
        let leakage = 1.0 / f64::from(files);
        let mut shots = Vec::new();
        for level in [None].into_iter().chain(LEVELS.map(Decibels::at_least)) {
            let lossy = |level| Goal::Media { kind: Kind::Image, level, leakage };
            let fetch = Fetch::new(name, level.map_or(Goal::exact(leakage), lossy));
            let download = client.download(&fetch, &|_| {}).await?;
            let leakage = download.quote().leakage;
            let answer_bytes = download.answer_bytes();
            let fetched = download.into_bytes()?;
            let psnr = media::quality(Kind::Image, &original, &fetched).unwrap_or(f64::INFINITY);
            // Browsers show few of the formats that a collection may hold.
            let picture = media::convert_image(&fetched, "png").map_or(fetched, |file| file.bytes);
            shots.push(Shot {
                level: level.map(Decibels::get),
                psnr,
                leakage,
                answer_bytes,
                picture,
            });
            tick();
        }
        Ok(Self { name: name.to_owned(), original_bytes: original.len() as u64, files, shots })
    }

    /// A self-contained HTML page.
    pub fn to_html(&self) -> String {
        let size = |bytes| ByteSize(bytes).display().iec();
        let body = html! {
            p {
                code { (self.name) } " has " (size(self.original_bytes)) ". Each fetch below hid it \
                among " (self.files) " pictures, and its bytes count all of them."
            }
            div.shots {
                @for shot in &self.shots {
                    figure {
                        img alt=(self.name) src={ "data:image/png;base64," (STANDARD.encode(&shot.picture)) };
                        figcaption {
                            b { @if let Some(level) = shot.level { (level) " dB" } @else { "Exact" } }
                            ": " (size(shot.answer_bytes)) ", "
                            (format!("{:.2}", shot.answer_bytes as f64 / self.original_bytes as f64))
                            " times the one original, at leakage 1/" ((1.0 / shot.leakage).round())
                        }
                    }
                }
            }
        };
        page("One picture, fetched privately", body)
    }
}
