//! Bare quinn, with the same TLS: the baseline of everything on the wire.

use std::fs::File;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lwpir_protocol::Address;
use lwpir_protocol::internal::quic::{self, Identity, Trust};
use quinn::congestion::ControllerFactory;
use quinn::{TransportConfig, VarInt};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use crate::MIB;

const IDLE: Duration = Duration::from_secs(60);
/// A window that limits no link here.
pub const AMPLE_BYTES: usize = 128 * MIB;

pub type Controller = Arc<dyn ControllerFactory + Send + Sync>;

/// How a server differs from one that sends from memory with lwpir's transport settings.
#[derive(Clone, Default)]
pub struct Sender {
    pub file: Option<PathBuf>,
    pub controller: Option<Controller>,
    /// The first connection gets this one instead, so that two kinds can share a link.
    pub first_controller: Option<Controller>,
    pub window_bytes: Option<usize>,
}

/// Starts a server that answers a length with so many bytes.
pub fn serve(sender: Sender) -> Address {
    let identity = Identity::from_pem(Identity::generate_key().unwrap().as_bytes(), None).unwrap();
    let config = config_with(&identity, sender.controller.clone());
    let mut first = sender.first_controller.clone().map(|its| config_with(&identity, Some(its)));
    let endpoint = quic::endpoint((Ipv4Addr::LOCALHOST, 0).into(), Some(config)).unwrap();
    let address = Address::pinned(identity.fingerprint(), endpoint.local_addr().unwrap());
    let block = Bytes::from(vec![7; MIB]);
    tokio::spawn(async move {
        while let Some(incoming) = endpoint.accept().await {
            let connecting = match first.take() {
                Some(config) => incoming.accept_with(Arc::new(config)),
                None => incoming.accept(),
            };
            if let Ok(connecting) = connecting {
                tokio::spawn(respond(connecting, block.clone(), sender.clone()));
            }
        }
    });
    address
}

fn config_with(identity: &Identity, controller: Option<Controller>) -> quinn::ServerConfig {
    let mut config = quic::server_config(identity, 4, IDLE).unwrap();
    if let Some(controller) = controller {
        Arc::get_mut(&mut config.transport).unwrap().congestion_controller_factory(controller);
    }
    config
}

async fn respond(connecting: quinn::Connecting, block: Bytes, sender: Sender) -> Option<()> {
    let connection = connecting.await.ok()?;
    if let Some(bytes) = sender.window_bytes {
        connection.set_send_window(bytes as u64);
    }
    let (mut send, mut receive) = connection.accept_bi().await.ok()?;
    let mut left = usize::from_le_bytes(receive.read_to_end(8).await.ok()?.try_into().ok()?);
    let mut from_file = sender.file.map(read_ahead);
    while left > 0 {
        let mut chunk = match &mut from_file {
            Some(blocks) => blocks.recv().await?,
            None => block.clone(),
        };
        chunk.truncate(left);
        left -= chunk.len();
        send.write_chunk(chunk).await.ok()?;
    }
    send.finish().ok()?;
    connection.closed().await;
    Some(())
}

/// The blocks of a file, from a thread of their own.
fn read_ahead(path: PathBuf) -> mpsc::Receiver<Bytes> {
    let (blocks, receiver) = mpsc::channel(4);
    spawn_blocking(move || {
        let mut file = File::open(path).unwrap();
        loop {
            let mut block = Vec::with_capacity(MIB);
            let length = (&mut file).take(MIB as u64).read_to_end(&mut block).unwrap();
            if length == 0 || blocks.blocking_send(block.into()).is_err() {
                break;
            }
        }
    });
    receiver
}

/// Reads `bytes` over a new connection, into `file` if there is one. Returns how many arrived
/// before the connection ended or `limit` had passed.
pub async fn pull(server: &Address, bytes: usize, file: Option<&Path>, limit: Duration) -> usize {
    let mut config = quic::client_config(Trust::Pin(server.fingerprint().unwrap()), IDLE).unwrap();
    let mut transport = TransportConfig::default();
    transport.stream_receive_window(VarInt::from_u32(AMPLE_BYTES as u32));
    config.transport_config(Arc::new(transport));
    let endpoint = quic::endpoint((Ipv4Addr::LOCALHOST, 0).into(), None).unwrap();
    let connecting =
        endpoint.connect_with(config, (Ipv4Addr::LOCALHOST, server.port()).into(), "lwpir");
    let connection = connecting.unwrap().await.unwrap();
    let (mut send, mut receive) = connection.open_bi().await.unwrap();
    send.write_all(&bytes.to_le_bytes()).await.unwrap();
    send.finish().unwrap();

    let mut arrived = 0;
    let mut buffer = Vec::new();
    let mut file = file.map(|path| File::create(path).unwrap());
    let read = async {
        let mut chunks = [const { Bytes::new() }; 64];
        while let Ok(Some(count)) = receive.read_chunks(&mut chunks).await {
            for chunk in &chunks[..count] {
                arrived += chunk.len();
                buffer.extend_from_slice(if file.is_some() { chunk } else { &[] });
            }
            if let Some(mut open) = file.take_if(|_| buffer.len() >= 2 * MIB || arrived == bytes) {
                let full = std::mem::take(&mut buffer);
                let write = move || open.write_all(&full).map(|()| (Some(open), full));
                (file, buffer) = spawn_blocking(write).await.unwrap().unwrap();
                buffer.clear();
            }
        }
    };
    let _ = tokio::time::timeout(limit, read).await;
    connection.close(0u32.into(), b"");
    arrived
}

/// As [`pull`], but all must arrive.
pub async fn pull_all(server: &Address, bytes: usize, file: Option<&Path>) {
    assert_eq!(pull(server, bytes, file, IDLE).await, bytes);
}
