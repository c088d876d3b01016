//! The line, or the JSON, that a fetch ends with.

use std::{fmt, io};

use lwpir_client::{Destination, Download, Fetch, Quote};
use lwpir_codecs::media::Kind;
use serde_json::{Value, json};

use crate::output::{self, Bytes, Leakage, Name};

pub struct Summary {
    name: String,
    quote: Quote,
    /// `None` on a dry run.
    destination: Option<Destination>,
    answer_bytes: u64,
    wire_bytes: u64,
}

impl Summary {
    pub fn of_dry_run(fetch: &Fetch, quote: Quote) -> Self {
        let answer_bytes = quote.expected_bytes;
        Self { name: fetch.name.clone(), quote, destination: None, answer_bytes, wire_bytes: 0 }
    }

    pub fn of_download(fetch: &Fetch, download: &Download, destination: &Destination) -> Self {
        Self {
            name: fetch.name.clone(),
            quote: download.quote().clone(),
            destination: Some(destination.clone()),
            answer_bytes: download.answer_bytes(),
            wire_bytes: download.wire_bytes(),
        }
    }

    fn to_json(&self) -> Value {
        let quote = &self.quote;
        let level = quote.codec.media().map(|(_, level)| f64::from(level.get()));
        json!({
            "name": self.name,
            "path": self.destination.as_ref().map(Destination::to_string),
            "files": quote.files,
            "codec": quote.codec.name(),
            "leakage": quote.leakage,
            "distortion": level.unwrap_or(quote.distortion),
            "rate": quote.rate_of(self.answer_bytes),
            "answer_bytes": self.answer_bytes,
            "wire_bytes": self.wire_bytes,
            "collection_bytes": quote.collection_bytes,
            "dry_run": self.destination.is_none(),
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (quote, bytes) = (&self.quote, Bytes(self.answer_bytes));
        let (subject, spent) = match &self.destination {
            Some(destination) => (destination.to_string(), format!("downloaded {bytes}")),
            None => (self.name.clone(), format!("would download up to {bytes}")),
        };
        write!(f, "{}: leakage {}, ", Name(&subject), Leakage(quote.leakage))?;
        match quote.codec.media() {
            Some((Kind::Image, level)) => write!(f, "PSNR {} dB or better", level.get())?,
            Some((Kind::Signal, level)) => write!(f, "SNR {} dB or better", level.get())?,
            None if quote.files == 0 => write!(f, "distortion 0.5 (a guess, as the scheme drew)")?,
            None if quote.distortion == 0.0 => write!(f, "distortion 0 (exact)")?,
            None => write!(f, "distortion {}", (quote.distortion * 1e4).round() / 1e4)?,
        }
        let share = 100.0 * self.answer_bytes as f64 / quote.collection_bytes.max(1) as f64;
        let decimals = if share < 0.1 { 4 } else { 1 };
        let everything = Bytes(quote.collection_bytes);
        write!(f, ", {spent}, {share:.decimals$}% of the collection's {everything}")
    }
}

/// One JSON object for one name, and an array for several.
pub fn print(summaries: &[Summary], json: bool) -> io::Result<()> {
    match summaries {
        [one] if json => output::json(&one.to_json()),
        _ if json => output::json(&summaries.iter().map(Summary::to_json).collect::<Value>()),
        [one] if one.destination.as_ref().is_some_and(Destination::is_stdout) => {
            output::note(one);
            Ok(())
        }
        _ => summaries.iter().try_for_each(output::line),
    }
}
