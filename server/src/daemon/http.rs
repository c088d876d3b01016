//! `/metrics` and `/health`. Only the first line of a request matters, so this needs no HTTP stack.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Shared;

const MAX_REQUEST_BYTES: u64 = 8 << 10;
const MAX_CLIENTS: usize = 64;
const REQUEST_TIME: Duration = Duration::from_secs(2);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let mut clients = JoinSet::new();
    loop {
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => {
                clients.spawn(timeout(REQUEST_TIME, respond(stream, Arc::clone(&shared))));
            }
            Err(_) => sleep(PAUSE_AFTER_ERROR).await,
        }
    }
}

async fn respond(mut stream: TcpStream, shared: Arc<Shared>) -> io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    // Closing with headers unread would reset the connection.
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}

    let mut words = request.split([' ', '?']);
    let method = words.next();
    let path = words.next();
    let (status, body) = match path {
        _ if !matches!(method, Some("GET" | "HEAD")) => ("405 Method Not Allowed", String::new()),
        Some("/metrics") => ("200 OK", metrics(&shared)),
        Some("/health" | "/healthz") if shared.admission.is_draining() => {
            ("503 Service Unavailable", "draining\n".to_owned())
        }
        Some("/health" | "/healthz") => ("200 OK", "ok\n".to_owned()),
        _ => ("404 Not Found", "try /metrics or /health\n".to_owned()),
    };
    let reply = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n{}",
        body.len(),
        if method == Some("HEAD") { "" } else { &body }
    );
    stream.write_all(reply.as_bytes()).await
}

fn metrics(shared: &Shared) -> String {
    shared.metrics().render(&[
        ("files", "Files in the catalog", shared.current.get().catalog.files.len().into()),
        ("open_connections", "Connections open now", shared.admission.open() as u64),
        ("open_answers", "Answers under way", shared.admission.answers() as u64),
    ])
}
