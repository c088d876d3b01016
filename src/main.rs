//! The `lwpir` command.

fn main() -> std::process::ExitCode {
    lwpir::main(std::env::args_os().collect()).into()
}
