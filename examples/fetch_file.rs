//! Fetches one file from your own program, hidden among four.
//!
//! `cargo run --example fetch_file -- SERVER NAME STATE`

use std::path::Path;

use anyhow::{Result, bail};
use lwpir_client::{Client, Destination, Fetch, Goal, Settings, State};

#[tokio::main]
async fn main() -> Result<()> {
    let [server, name, state] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        bail!("usage: fetch_file SERVER NAME STATE");
    };
    // Keep the state: with it, fetching the file again tells the server nothing new.
    let client = Client::new(server.parse()?, State::on_disk(state), Settings::default())?;
    let fetch = Fetch::new(name, Goal::exact(1.0 / 4.0));
    let destination = Destination::in_folder(&fetch, Path::new("."), false)?;

    let download = client.download(&fetch, &|_| {}).await?;
    let leakage = download.quote().leakage;
    let bytes = download.answer_bytes();
    download.save(&destination).await?;
    println!("{destination}: leakage {leakage}, {bytes} bytes downloaded");
    Ok(())
}
