//! Finding the address of a host that answers, in the manner of RFC 8305.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, sleep_until, timeout};

use crate::{Address, Error};

/// A resolver may wait 5 s for each of several dead name servers before it asks a live one.
const MIN_LOOKUP_TIME: Duration = Duration::from_secs(30);
const NEXT_ADDRESS_AFTER: Duration = Duration::from_millis(250);
/// Once all addresses are under way, they are tried again from new ports, so that a load balancer
/// picks another replica. The pause triples each time, or a slow link would fill with handshakes.
const FIRST_REPEAT_AFTER: Duration = Duration::from_millis(400);
const MAX_REPEAT_AFTER: Duration = Duration::from_secs(5);

/// The sockets of the host of `address`, with the two families in turn.
pub(super) async fn look_up(address: &Address, limit: Duration) -> io::Result<Vec<SocketAddr>> {
    let host = address.host();
    let port = address.port();
    if let Ok(ip) = host.parse::<IpAddr>() {
        return Ok(vec![(ip, port).into()]);
    }
    let found = timeout(limit.max(MIN_LOOKUP_TIME), tokio::net::lookup_host((host, port))).await;
    found?.map(interleave)
}

/// The system's first choice stays first.
fn interleave(sockets: impl Iterator<Item = SocketAddr>) -> Vec<SocketAddr> {
    let mut seen = HashSet::new();
    let mut of_family = [0, 0];
    let mut with_turns = Vec::new();
    for socket in sockets.filter(|&socket| seen.insert(socket)) {
        let turn = &mut of_family[usize::from(socket.is_ipv6())];
        *turn += 1;
        with_turns.push((*turn, socket));
    }
    with_turns.sort_by_key(|&(turn, _)| turn);
    with_turns.into_iter().map(|(_, socket)| socket).collect()
}

/// Starts `connect` on one address after another, and gives the first that succeeds. Each address
/// gets `limit`. The error is `None` if nothing answered.
pub(super) async fn first_to_connect<T, F: Future<Output = Result<T, Error>>>(
    sockets: &[SocketAddr],
    limit: Duration,
    connect: impl Fn(SocketAddr) -> F,
) -> Result<T, Option<Error>> {
    let mut attempts = FuturesUnordered::new();
    let mut failed = HashSet::new();
    let mut error = None;
    let mut turns = sockets.iter().copied().cycle().enumerate();
    let mut next_start = Instant::now();
    let mut repeat_after = FIRST_REPEAT_AFTER;
    while failed.len() < sockets.len() {
        if Instant::now() >= next_start
            && let Some((turn, socket)) = turns.find(|(_, socket)| !failed.contains(socket))
        {
            attempts.push(timeout(limit, connect(socket)).map(move |result| (socket, result)));
            let mut pause = NEXT_ADDRESS_AFTER;
            if turn + 1 >= sockets.len() {
                pause = repeat_after;
                repeat_after = MAX_REPEAT_AFTER.min(3 * repeat_after);
            }
            next_start = Instant::now() + pause;
        }
        let (socket, result) = tokio::select! {
            Some(ended) = attempts.next() => ended,
            () = sleep_until(next_start) => continue,
        };
        match result {
            Ok(Ok(connected)) => return Ok(connected),
            Ok(Err(untrusted @ (Error::WrongFingerprint | Error::Tls(_)))) => {
                return Err(Some(untrusted));
            }
            // This machine may lack one family. Whatever the other one meets says more.
            Ok(Err(local @ Error::Io { .. })) if failed.is_empty() => error = Some(local),
            Ok(Err(Error::Io { .. })) => {}
            Ok(Err(Error::Unreachable(_))) | Err(_) => {
                error.take_if(|error| matches!(error, Error::Io { .. }));
            }
            Ok(Err(refusal)) => error = Some(refusal),
        }
        failed.insert(socket);
        next_start = Instant::now();
    }
    Err(error)
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use lwpir_protocol::Refusal;

    use super::*;

    fn v4(port: u16) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, port).into()
    }

    fn v6(port: u16) -> SocketAddr {
        (Ipv6Addr::LOCALHOST, port).into()
    }

    /// No packet is sent: the port says how an address behaves.
    async fn race(ports: &[u16], limit: Duration) -> Result<u16, Option<&'static str>> {
        let connect = async |socket: SocketAddr| match socket.port() / 10 {
            0 => Ok(socket.port()),
            1 => Err(Refusal::Busy.into()),
            2 => Err(Error::Io { action: String::new(), cause: io::ErrorKind::Other.into() }),
            _ => std::future::pending().await,
        };
        let sockets = Vec::from_iter(ports.iter().copied().map(v4));
        let race = timeout(Duration::from_secs(60), first_to_connect(&sockets, limit, connect));
        race.await.expect("the race ends").map_err(|e| e.map(|error| error.kind()))
    }

    #[test]
    fn the_families_take_turns() {
        let found = [v6(1), v6(2), v6(1), v6(3), v4(4), v4(5)];
        assert_eq!(interleave(found.into_iter()), [v6(1), v4(4), v6(2), v4(5), v6(3)]);
    }

    #[tokio::test]
    async fn every_address_is_tried_after_refusals_and_silence() {
        assert_eq!(race(&[10, 30, 11, 20, 31, 12, 7], Duration::MAX).await, Ok(7));
    }

    #[tokio::test]
    async fn the_error_that_says_most_is_reported() {
        let limit = Duration::from_millis(10);
        assert_eq!(race(&[10], Duration::MAX).await, Err(Some("refused")));
        assert_eq!(race(&[20, 10, 30], limit).await, Err(Some("refused")));
        assert_eq!(race(&[20, 21], limit).await, Err(Some("io")));
        assert_eq!(race(&[20, 30], limit).await, Err(None));
        assert_eq!(race(&[], limit).await, Err(None));
    }
}
