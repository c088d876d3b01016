//! The lines, or the JSON, that a fetch ends with.

use std::sync::Arc;
use std::{fmt, io};

use lwpir_client::{Destination, Download, Fetch, Quote, Written};
use lwpir_codecs::media::Kind;
use serde_json::{Value, json};

use super::task_folder::Placed;
use crate::output::{self, Bytes, Leakage, Name};

/// One file or, on a dry run, one name.
pub struct Summary {
    name: String,
    quote: Quote,
    /// Where the file went. It is `None` on a dry run.
    path: Option<String>,
    needs: Needs,
    is_exact: bool,
    answer_bytes: u64,
    wire_bytes: u64,
}

enum Needs {
    NotAsked,
    /// Their names are only in the answer, which a dry run does not get.
    Unknown,
    Fetched(Arc<[String]>),
}

impl Summary {
    fn of_quote(name: &str, quote: Quote) -> Self {
        Self {
            name: name.to_owned(),
            path: None,
            needs: Needs::NotAsked,
            is_exact: quote.codec.is_exact(),
            answer_bytes: if quote.is_kept { 0 } else { quote.expected_bytes },
            wire_bytes: 0,
            quote,
        }
    }

    pub fn of_dry_run(fetch: &Fetch, quote: Quote) -> Self {
        let needs = if fetch.with_needs { Needs::Unknown } else { Needs::NotAsked };
        Self { needs, ..Self::of_quote(&fetch.name, quote) }
    }

    /// All that is known before `download` is saved.
    pub fn of_download(download: &Download) -> Self {
        Self {
            answer_bytes: download.answer_bytes(),
            wire_bytes: download.wire_bytes(),
            ..Self::of_quote(download.name(), download.quote().clone())
        }
    }

    /// Saves `download`.
    pub async fn of_saving(
        download: Download,
        to: &Destination,
    ) -> anyhow::Result<(Self, Written)> {
        let summary = Self::of_download(&download);
        let written = download.save(to).await?;
        let path = Some(written.destination.to_string());
        Ok((Self { path, is_exact: written.is_exact, ..summary }, written))
    }

    /// This summary, once its file has been saved with its `needs`.
    pub fn of_task(self, placed: Placed, needs: Arc<[String]>) -> Self {
        let path = Some(placed.path.display().to_string());
        Self { path, needs: Needs::Fetched(needs), is_exact: placed.is_exact, ..self }
    }

    fn to_json(&self, total_bytes: u64) -> Value {
        let quote = &self.quote;
        let level = quote.codec.media().map(|(_, level)| f64::from(level.get()));
        let mut fields = json!({
            "name": self.name,
            "path": self.path,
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
            "queried": self.path.is_some() && !quote.is_kept,
            "dry_run": self.path.is_none(),
        });
        let needs = match &self.needs {
            Needs::NotAsked => return fields,
            Needs::Unknown => Value::Null,
            Needs::Fetched(names) => json!(**names),
        };
        fields["needs"] = needs;
        fields["needs_bytes"] = quote.needs_bytes.into();
        fields
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = &self.quote;
        let bytes = Bytes(self.answer_bytes);
        let spent = match self.path {
            Some(_) => format!("downloaded {bytes}"),
            None => format!("would download up to {bytes}"),
        };
        write!(f, "{}", Name(self.path.as_ref().unwrap_or(&self.name)))?;
        match &self.needs {
            Needs::NotAsked => {}
            Needs::Unknown => write!(f, " and its needs")?,
            Needs::Fetched(names) => match names.len() {
                0 => write!(f, ", which needs nothing")?,
                1 => write!(f, " and its one need")?,
                count => write!(f, " and its {count} needs")?,
            },
        }
        write!(f, ": leakage {}, ", Leakage(quote.leakage))?;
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
            let verb = if first.path.is_some() { "downloaded" } else { "would download up to" };
            output::line(format_args!("In all: {verb} {}", Bytes(total)))
        }
        [] => Ok(()),
    }
}
