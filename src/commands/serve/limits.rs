use std::time::Duration;

use clap::Args;
use lwpir_server::Limits;

use crate::values::{count, seconds, size};

#[derive(Debug, Args)]
#[command(next_help_heading = "Limits")]
pub struct LimitArguments {
    /// Open connections [default: 1024]
    #[arg(long, value_name = "N", value_parser = count, env = "LWPIR_MAX_CONNECTIONS")]
    max_connections: Option<u32>,
    /// Open connections from one IPv4 address or IPv6 /64 [default: 512]
    #[arg(long, value_name = "N", value_parser = count, env = "LWPIR_MAX_CONNECTIONS_PER_ADDRESS")]
    max_connections_per_address: Option<u32>,
    /// Open streams on a connection [default: 4]
    #[arg(long, value_name = "N", env = "LWPIR_MAX_STREAMS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1024))]
    max_streams: Option<u32>,
    /// Files in a query [default: 16777216]
    #[arg(long, value_name = "N", value_parser = count, env = "LWPIR_MAX_FILES")]
    max_files: Option<u32>,
    /// The length of a request, at 4 bytes for each file that it lists [default: 256KiB]
    #[arg(long, value_name = "SIZE", value_parser = size, env = "LWPIR_MAX_REQUEST")]
    max_request: Option<u64>,
    /// Answers under way [default: 224]
    #[arg(long, value_name = "N", value_parser = count, env = "LWPIR_MAX_ANSWERS")]
    max_answers: Option<u32>,
    /// Memory for data on its way over long links, for all answers together [default: 64MiB]
    #[arg(long, value_name = "SIZE", value_parser = size, env = "LWPIR_WINDOW_MEMORY")]
    window_memory: Option<u64>,
    /// Answers that wait for an encoder [default: 208]
    #[arg(long, value_name = "N", value_parser = count, env = "LWPIR_MAX_ENCODING_QUEUE")]
    max_encoding_queue: Option<u32>,
    /// How long a client may take over a handshake or a request, or stall a reply [default: 15]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, env = "LWPIR_IDLE_TIMEOUT")]
    idle_timeout: Option<Duration>,
    /// The bytes a second that a client must read, on average [default: 1KiB]
    #[arg(long, value_name = "SIZE", value_parser = size, env = "LWPIR_MIN_READ_RATE")]
    min_read_rate: Option<u64>,
    /// How long fetches may go on after SIGTERM [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, env = "LWPIR_DRAIN_TIMEOUT")]
    drain_timeout: Option<Duration>,
}

impl LimitArguments {
    pub fn apply(&self, limits: &mut Limits) {
        fn set<T>(limit: &mut T, given: Option<T>) {
            if let Some(given) = given {
                *limit = given;
            }
        }
        let wide = |count: Option<u32>| count.map(|count| count as usize);
        set(&mut limits.connections, wide(self.max_connections));
        set(&mut limits.connections_per_address, wide(self.max_connections_per_address));
        set(&mut limits.streams, self.max_streams);
        set(&mut limits.files, self.max_files);
        set(&mut limits.request_bytes, self.max_request.map(|n| n.try_into().unwrap_or(u32::MAX)));
        set(&mut limits.answers, wide(self.max_answers));
        set(
            &mut limits.window_bytes,
            self.window_memory.map(|n| n.try_into().unwrap_or(usize::MAX)),
        );
        set(&mut limits.encoding_queue, wide(self.max_encoding_queue));
        set(&mut limits.idle, self.idle_timeout);
        set(&mut limits.min_read_rate, self.min_read_rate);
        set(&mut limits.drain, self.drain_timeout);
    }
}

#[cfg(test)]
mod tests {
    use clap::{Command, FromArgMatches};

    use super::*;

    #[test]
    fn the_help_states_the_real_defaults() {
        let command = LimitArguments::augment_args(Command::new("serve"));
        let stated = command.get_arguments().map(|flag| {
            let help = flag.get_help().unwrap().to_string();
            let default = help.split_once("[default: ").unwrap().1.trim_end_matches(']');
            format!("--{}={default}", flag.get_long().unwrap())
        });
        let words: Vec<_> = ["serve".to_owned()].into_iter().chain(stated).collect();
        let mut limits = Limits::default();
        LimitArguments::from_arg_matches(&command.get_matches_from(words))
            .unwrap()
            .apply(&mut limits);
        assert_eq!(format!("{limits:?}"), format!("{:?}", Limits::default()));
    }
}
