//! What the help has beside the flags: examples, and a short form that leaves rare flags out.

use clap::{Arg, Command};

/// Only `--help` shows these flags, of any command. `-h` has what a first use needs.
const RARE_FLAGS: &[&str] = &[
    // Fetching.
    "accept-lost-decoys",
    "allow-redirect",
    "ca",
    "decoys",
    "keep",
    "max-catalog",
    "max-file",
    "max-outage",
    "max-total",
    "max-wait",
    "parallel",
    "timeout",
    // Serving and publishing.
    "av1",
    "cache-size",
    "encoders",
    "encoding",
    "grace",
    "group-size",
    "hash-contents",
    "log",
    "measure",
    "query-log",
    // Planning and measuring.
    "alphabet",
    "batch",
    "churn",
    "export",
    "no-compare",
    "queries",
    "repeats",
    "sampler",
    "seed",
];
/// Every flag under this heading is rare too.
const RARE_HEADING: &str = "Limits";

struct Example {
    purpose: &'static str,
    /// The words after `lwpir`. The first is the command whose help shows the example.
    words: &'static str,
}

const EXAMPLES: &[Example] = &[
    Example { purpose: "See it work on generated files", words: "demo" },
    Example { purpose: "See what your own pictures would cost", words: "demo ./photos" },
    Example { purpose: "Serve a folder to this machine", words: "serve ./photos --groups" },
    Example {
        purpose: "Serve it to other machines too",
        words: "serve ./photos --groups --listen '[::]:5977'",
    },
    Example {
        purpose: "See what a fetch will leak and cost, given each file's downloads",
        words: "group ./photos --prior downloads.csv --output photos.groups",
    },
    Example {
        purpose: "See what a package will leak and cost with its dependencies",
        words: "group ./packages --needs needs.csv --output packages.groups",
    },
    Example {
        purpose: "Write exact copies, and smaller ones at 35 dB",
        words: "publish ./photos ./site --psnr 35",
    },
    Example {
        purpose: "Show one folder, at the address that `serve` printed",
        words: "list lwpir://… cats/",
    },
    Example {
        purpose: "Fetch an exact copy, hidden among at least eight files",
        words: "fetch lwpir://… cats/tom.png --leakage 1/8",
    },
    Example {
        purpose: "Fetch a close copy of a picture, for fewer bytes",
        words: "fetch lwpir://… cats/ada.png --leakage 1/8 --psnr 35",
    },
    Example {
        purpose: "Read a collection in a browser, with each page hidden among at least eight",
        words: "gateway lwpir://… --leakage 1/8 --open",
    },
    Example {
        purpose: "Publish a table by its first column, given how often each key is looked up",
        words: "publish-records words.csv ./words --prior counts.csv",
    },
    Example {
        purpose: "Look a key up, hidden among at least eight",
        words: "lookup lwpir+https://FINGERPRINT@example.org/site tangerine --leakage 1/8",
    },
    Example { purpose: "Show the files that hide one file", words: "saved cats/tom.png" },
    Example { purpose: "Forget one file", words: "forget cats/tom.png" },
    Example {
        purpose: "Encode pictures before anyone asks for them",
        words: "prepare ./photos --groups --psnr 35",
    },
    Example {
        purpose: "Find the least download among 100 files, with a tenth of the bits wrong",
        words: "plan --files 100 --distortion 0.1 --leakage 1/8",
    },
    Example {
        purpose: "Write a scheme for `serve --scheme`",
        words: "plan ./files --distortion 1/8 --leakage 1/4 --output files.scheme",
    },
    Example {
        purpose: "Draw our codecs beside the best that any could do",
        words: "curve --files 16 --leakage 1/8 --pool best --pool limit --plot curve.svg",
    },
    Example {
        purpose: "Look for a codec that sends 11 bits for every 20",
        words: "search --block 20 --rate 11/20 --output 20-11.codec",
    },
    Example { purpose: "Describe a scheme that `plan` wrote", words: "inspect files.scheme" },
    Example {
        purpose: "Count how often a server guesses right",
        words: "measure ./files --leakage 1/8 --groups",
    },
    Example {
        purpose: "Install completions for bash",
        words: "completions bash > ~/.local/share/bash-completion/completions/lwpir",
    },
    Example { purpose: "Read the page of one command", words: "man fetch | man -l -" },
];

/// Gives one of the commands its examples, and its short help.
pub fn complete(command: Command) -> Command {
    let examples = examples_of(command.get_name());
    command.after_help(examples).mut_args(hide_if_rare)
}

fn examples_of(command: &str) -> String {
    let mut text = "Examples:".to_owned();
    for Example { purpose, words } in EXAMPLES {
        if words.split(' ').next() == Some(command) {
            text += &format!("\n  {purpose}:\n    lwpir {words}");
        }
    }
    text
}

fn hide_if_rare(flag: Arg) -> Arg {
    let is_listed = flag.get_long().is_some_and(|name| RARE_FLAGS.contains(&name));
    let is_rare = is_listed || flag.get_help_heading() == Some(RARE_HEADING);
    flag.hide_short_help(is_rare)
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::commands::Cli;

    #[test]
    fn every_example_parses() {
        for Example { words, .. } in EXAMPLES {
            let before_the_shell_s_part = words.split(['>', '|']).next().unwrap();
            let line = format!("lwpir {before_the_shell_s_part}").replace("lwpir://…", "host:5977");
            let line = line.replace("FINGERPRINT", &"ab".repeat(32));
            if let Err(error) = Cli::try_parse_from(shlex::split(&line).unwrap()) {
                panic!("{line}\n{error}");
            }
        }
    }

    #[test]
    fn every_command_shows_an_example() {
        for command in Cli::command().get_subcommands_mut() {
            let help = command.render_help().to_string();
            assert!(help.contains(&format!("\n    lwpir {}", command.get_name())), "{help}");
        }
    }

    #[test]
    fn every_rare_flag_exists() {
        let cli = Cli::command();
        let flags = Vec::from_iter(cli.get_subcommands().flat_map(Command::get_arguments));
        for name in RARE_FLAGS {
            assert!(flags.iter().any(|flag| flag.get_long() == Some(name)), "{name}");
        }
    }

    #[test]
    fn only_the_long_help_has_rare_flags() {
        for (command, usual, rare) in
            [("fetch", "--leakage", "--max-catalog"), ("serve", "--listen", "--max-streams")]
        {
            let [short, long] = ["-h", "--help"]
                .map(|flag| Cli::try_parse_from(["lwpir", command, flag]).unwrap_err().to_string());
            assert!(short.contains(usual), "{short}");
            assert!(!short.contains(rare), "{short}");
            assert!(long.contains(rare), "{long}");
        }
    }
}
