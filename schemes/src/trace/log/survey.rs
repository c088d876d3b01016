//! What no single line can say: where in the site the collection is, and which address is the user's.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

use super::request::{Download, LoggedRequest, Place, first_address_less_port};
use crate::Listing;

/// So many requests for the collection's files settle both questions.
const ENOUGH_REQUESTS: usize = 10_000;
/// Bounds the work on one path.
const MAX_ROOT_DEPTH: usize = 16;
/// A CDN passes one user's requests on from several addresses, so it may have more than its clients.
const MAX_PEERS_FOR_A_CLIENT: usize = 4;

#[derive(Default)]
pub(super) struct Survey {
    requests: usize,
    /// For each of the site's folders, the requests below it that name a file.
    roots: BTreeMap<String, usize>,
    peers: HashSet<blake3::Hash>,
    addresses: BTreeMap<Place, HashSet<IpAddr>>,
}

impl Survey {
    pub fn add(&mut self, request: &LoggedRequest, files: &Listing) {
        let Some(download) = &request.download else { return };
        let roots = Vec::from_iter(roots_of(download, files));
        if roots.is_empty() {
            return;
        }
        self.requests += 1;
        for root in roots {
            *self.roots.entry(root.to_owned()).or_default() += 1;
        }
        self.peers.insert(blake3::hash(&peer_of(request)));
        for &(place, address) in &request.addresses {
            self.addresses.entry(place).or_default().insert(address);
        }
    }

    pub fn is_enough(&self) -> bool {
        self.requests >= ENOUGH_REQUESTS
    }

    /// The folder that holds the collection, such as `downloads/`. Of those that this log has, it is
    /// the one under which most requests in `all` logs name a file, and the shortest of those.
    pub fn root(&self, all: &[Self]) -> Option<&str> {
        let votes = |root| all.iter().filter_map(|log| log.roots.get(root)).sum::<usize>();
        self.roots.keys().min_by_key(|&root| (Reverse(votes(root)), root.len())).map(String::as_str)
    }

    /// Where a proxy's clients are logged, if they are. A log does not say which field that is, but
    /// it has many addresses, where the server's own is always the same.
    pub fn place_of_clients(&self, all: &[Self]) -> Option<Place> {
        let variety = self.addresses.keys().map(|&place| (place, distinct_at(place, all)));
        let (place, clients) = variety.min_by_key(|&(_, distinct)| Reverse(distinct))?;
        let alike = all.iter().filter(|log| log.addresses.contains_key(&place));
        let peers = HashSet::<_>::from_iter(alike.flat_map(|log| &log.peers)).len();
        let are_enough = match place {
            // Of two addresses at the start of a line, either may be the proxy's.
            Place::BeforeTime(_) => clients > peers,
            _ => clients > 1 && clients * MAX_PEERS_FOR_A_CLIENT >= peers,
        };
        are_enough.then_some(place)
    }
}

fn distinct_at(place: Place, all: &[Survey]) -> usize {
    HashSet::<_>::from_iter(all.iter().filter_map(|log| log.addresses.get(&place)).flatten()).len()
}

/// The folders below which the download's path names a file.
fn roots_of<'a>(download: &'a Download, files: &Listing) -> impl Iterator<Item = &'a str> {
    let path = download.path();
    let folders = path.match_indices('/').map(|(slash, _)| &path[..=slash]);
    let roots = [""].into_iter().chain(folders).take(MAX_ROOT_DEPTH);
    roots.filter(|root| download.file_below(root, files).is_some())
}

/// What tells the request's user from others, in the same form for every format.
pub(super) fn user_of(request: &LoggedRequest, place_of_clients: Option<Place>) -> Vec<u8> {
    let client = request.addresses.iter().find(|(place, _)| Some(*place) == place_of_clients);
    // A request that came past the proxy has no forwarded address.
    let mut user = client.map_or_else(|| peer_of(request), |(_, address)| spelling(*address));
    if !matches!(&request.login[..], b"" | b"-") {
        user.push(b' ');
        user.extend(&request.login);
    }
    user
}

fn peer_of(request: &LoggedRequest) -> Vec<u8> {
    first_address_less_port(&request.peer).map_or_else(|| request.peer.clone(), spelling)
}

fn spelling(address: IpAddr) -> Vec<u8> {
    address.to_canonical().to_string().into_bytes()
}
