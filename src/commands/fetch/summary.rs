//! The lines, or the JSON, that a fetch ends with.

use std::{fmt, io};

use lwpir_client::{Destination, Download, Quote, Written};
use lwpir_codecs::media::Kind;
use serde_json::{Value, json};

use crate::output::{self, Bytes, Leakage, Name};

/// One file or, on a dry run, one name.
pub struct Summary {
    name: String,
    quote: Quote,
    /// `None` on a dry run.
    destination: Option<Destination>,
    is_exact: bool,
    answer_bytes: u64,
    wire_bytes: u64,
}

impl Summary {
    pub fn of_dry_run(name: &str, quote: Quote) -> Self {
        let answer_bytes = if quote.is_kept { 0 } else { quote.expected_bytes };
        let is_exact = quote.codec.is_exact();
        Self {
            name: name.to_owned(),
            quote,
            destination: None,
            is_exact,
            answer_bytes,
            wire_bytes: 0,
        }
    }

    /// Saves `download`.
    pub async fn of_saving(
        download: Download,
        to: &Destination,
    ) -> anyhow::Result<(Self, Written)> {
        let mut summary = Self::of_dry_run(download.name(), download.quote().clone());
        (summary.answer_bytes, summary.wire_bytes) =
            (download.answer_bytes(), download.wire_bytes());
        let written = download.save(to).await?;
        (summary.destination, summary.is_exact) =
            (Some(written.destination.clone()), written.is_exact);
        Ok((summary, written))
    }

    fn to_json(&self, total_bytes: u64) -> Value {
        let quote = &self.quote;
        let level = quote.codec.media().map(|(_, level)| f64::from(level.get()));
        json!({
            "name": self.name,
            "path": self.destination.as_ref().map(Destination::to_string),
            "files": quote.files,
            "codec": quote.codec.name(),
            "decoys": quote.decoys.to_string(),
            "leakage": quote.leakage,
            "distortion": level.unwrap_or(quote.distortion),
            "exact": self.is_exact,
            "rate": quote.rate_of(self.answer_bytes),
            "answer_bytes": self.answer_bytes,
            "wire_bytes": self.wire_bytes,
            "total_bytes": total_bytes,
            "collection_bytes": quote.collection_bytes,
            "queried": self.destination.is_some() && !quote.is_kept,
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
            _ if quote.codec.is_exact() => write!(f, "distortion 0 (exact)")?,
            _ if self.is_exact => write!(f, "sent exactly")?,
            Some((Kind::Image, level)) => write!(f, "PSNR {} dB or better", level.get())?,
            Some((Kind::Signal, level)) => write!(f, "SNR {} dB or better", level.get())?,
            None if quote.files == 0 => write!(f, "distortion 0.5 (a guess, as the scheme drew)")?,
            None => write!(f, "distortion {}", (quote.distortion * 1e4).round() / 1e4)?,
        }
        if quote.is_kept {
            return write!(f, ", from a kept group with no query");
        } else if quote.is_shared {
            return write!(f, ", in the same answer as another");
        }
        let share = 100.0 * self.answer_bytes as f64 / quote.collection_bytes.max(1) as f64;
        let decimals = if share < 0.1 { 4 } else { 1 };
        let everything = Bytes(quote.collection_bytes);
        write!(f, ", {spent}, {share:.decimals$}% of the collection's {everything}")
    }
}

/// JSON is one object for one file, and an array if `is_list`.
pub fn print(summaries: &[Summary], is_list: bool, json: bool) -> io::Result<()> {
    let paying = summaries.iter().filter(|summary| !summary.quote.is_shared);
    let total = paying.map(|summary| summary.answer_bytes).fold(0, u64::saturating_add);
    match summaries {
        [one] if json && !is_list => output::json(&one.to_json(total)),
        _ if json => {
            output::json(&summaries.iter().map(|one| one.to_json(total)).collect::<Value>())
        }
        [one] => output::line(one),
        [first, ..] => {
            summaries.iter().try_for_each(output::line)?;
            let verb =
                if first.destination.is_some() { "downloaded" } else { "would download up to" };
            output::line(format_args!("In all: {verb} {}", Bytes(total)))
        }
        [] => Ok(()),
    }
}
