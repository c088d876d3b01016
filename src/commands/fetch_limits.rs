//! The limits of every command that fetches files.

use clap::Args;
use lwpir_client::Settings;

use crate::values;

#[derive(Debug, Args)]
pub struct FetchLimits {
    /// Refuse, before the query, an answer that may be larger [default: 256GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_download: Option<u64>,
    /// Refuse, before any query, answers that may be larger in all
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_total: Option<u64>,
    /// Fetch up to this many short answers at once [default: 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=64))]
    #[arg(help_heading = "Connection")]
    parallel: Option<u8>,
    /// The room for downloaded groups, which serve later fetches with no query [default: 256MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size, env = "LWPIR_KEEP")]
    keep: Option<u64>,
    /// Refuse a query that has a larger file [default: 64GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    max_file: Option<u64>,
}

impl FetchLimits {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.max_download = self.max_download.unwrap_or(settings.max_download);
        settings.max_total = self.max_total.unwrap_or(settings.max_total);
        settings.max_file = self.max_file.unwrap_or(settings.max_file);
        settings.parallel_queries = self.parallel.unwrap_or(settings.parallel_queries);
        settings.keep_bytes = self.keep.unwrap_or(settings.keep_bytes);
        settings
    }
}
