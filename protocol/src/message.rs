//! The messages. A variant's place is its number on the wire, so new ones go at the end.
//!
//! A message's own fields never change. From version 2 on, a later release adds to a message by
//! putting [parts](crate::parts) after it.

use lwpir_schemes::internal::{NeedsAsked, TableSettings, format};
use serde::{Deserialize, Serialize};

use crate::{CatalogVersion, parts};

/// No server setting can raise the limit on a request above this.
const MAX_REQUEST_BYTES: usize = 64 << 20;
pub(crate) const MAX_CONTROL_BYTES: usize = 256;

/// A version of the protocol. Every request starts with one, and its reply is in the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// A reader must understand every byte.
    One = 1,
    /// Catalogs and messages have parts that a reader can skip. It adds kinds and groups.
    Two = 2,
}

impl Version {
    /// All that this build speaks, from the oldest.
    pub const ALL: [Self; 2] = [Self::One, Self::Two];
    /// The one that a client tries first.
    pub const NEWEST: Self = Self::Two;

    /// The newest version from `oldest` to `newest` that this build speaks.
    pub fn newest_between(oldest: u16, newest: u16) -> Option<Self> {
        Self::ALL.into_iter().rfind(|version| (oldest..=newest).contains(&(*version as u16)))
    }

    /// Whether `rest` may follow a message.
    fn allows_after_a_message(self, rest: &[u8]) -> bool {
        rest.is_empty() || (self >= Self::Two && parts::read(rest).all(|part| part.is_ok()))
    }
}

/// What a client sends on a stream of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Asks for a [`Welcome`]. It says nothing, not even which catalog the client holds.
    Hello,
    /// Asks for the catalog that the last welcome on this connection named.
    Catalog,
    /// Asks for an answer.
    Query(Query),
    /// Asks for the base that the last welcome came with. It needs version 2.
    Base,
    /// Asks for the changes from that base to the welcome's catalog. It needs version 2.
    Changes,
}

impl Request {
    /// The stream's bytes.
    pub fn encode(&self, version: Version) -> Vec<u8> {
        [&(version as u16).to_le_bytes()[..], &format::encode(self)].concat()
    }

    /// Reads a whole stream.
    pub fn decode(stream: &[u8]) -> Result<(Version, Self), Refusal> {
        let (number, body) = stream.split_first_chunk().ok_or(Refusal::Malformed)?;
        let number = u16::from_le_bytes(*number);
        let oldest = Version::ALL[0] as u16;
        let newest = Version::NEWEST as u16;
        let version = Version::newest_between(number, number)
            .ok_or(Refusal::UnknownVersion { oldest, newest })?;
        let (request, rest) = format::decode_start::<Self, MAX_REQUEST_BYTES>(body)
            .map_err(|_| Refusal::Malformed)?;
        if version < request.oldest_version() || !version.allows_after_a_message(rest) {
            return Err(Refusal::Malformed);
        }
        Ok((version, request))
    }

    /// The version of the protocol that brought this request.
    fn oldest_version(&self) -> Version {
        match self {
            Self::Query(Query { set: Set::All | Set::Listed(_), .. }) => Version::One,
            Self::Hello | Self::Catalog => Version::One,
            Self::Query(_) | Self::Base | Self::Changes => Version::Two,
        }
    }
}

/// A set of files and a codec.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Query {
    /// The catalog that `set` and `codec` refer to.
    pub catalog: CatalogVersion,
    /// The files.
    pub set: Set,
    /// The codec's place in the catalog.
    pub codec: u16,
    /// Present exactly for a table codec.
    pub settings: Option<TableSettings>,
    /// What has arrived of an earlier answer to this query.
    pub resume: Option<Resume>,
}

impl Query {
    /// A query for a whole answer.
    pub fn new(
        catalog: CatalogVersion,
        set: Set,
        codec: u16,
        settings: Option<TableSettings>,
    ) -> Self {
        Self { catalog, set, codec, settings, resume: None }
    }
}

/// Files of a catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Set {
    /// All of them.
    All,
    /// These files.
    Listed(Indices),
    /// The files of these published groups. It needs version 2.
    Groups(Indices),
    /// These groups, and all that their members need. The catalog must have needs.
    GroupsWithNeeds(Indices),
    /// The same but for the common files, which the client has.
    GroupsWithNeedsButCommon(Indices),
}

impl Set {
    /// The shortest form of `indices`, which ascend, in a catalog of `file_count` files.
    pub fn new(indices: &[u32], file_count: u32) -> Self {
        match indices.len() == file_count as usize {
            true => Self::All,
            false => Self::Listed(indices.into()),
        }
    }

    /// The groups `named`, which ascend, with these `needs`.
    pub fn of_groups(named: &[u32], needs: NeedsAsked) -> Self {
        match needs {
            NeedsAsked::None => Self::Groups(named.into()),
            NeedsAsked::All => Self::GroupsWithNeeds(named.into()),
            NeedsAsked::AllButCommon => Self::GroupsWithNeedsButCommon(named.into()),
        }
    }

    /// The groups that it names, if any, and the needs that are to come with them.
    pub fn groups(&self) -> Option<(&Indices, NeedsAsked)> {
        match self {
            Self::All | Self::Listed(_) => None,
            Self::Groups(named) => Some((named, NeedsAsked::None)),
            Self::GroupsWithNeeds(named) => Some((named, NeedsAsked::All)),
            Self::GroupsWithNeedsButCommon(named) => Some((named, NeedsAsked::AllButCommon)),
        }
    }
}

/// Ascending indices, little-endian. Their width is fixed, so that a request's length shows their
/// number and no more to someone who watches the network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Indices(Vec<[u8; 4]>);

impl From<&[u32]> for Indices {
    fn from(indices: &[u32]) -> Self {
        Self(indices.iter().map(|index| index.to_le_bytes()).collect())
    }
}

impl Indices {
    /// The indices, or `None` unless they ascend and are all below `count`.
    pub fn below(&self, count: u32) -> Option<Vec<u32>> {
        let indices: Vec<u32> = self.0.iter().copied().map(u32::from_le_bytes).collect();
        // A repeated index would make a server send one file any number of times.
        let ascends = indices.is_sorted_by(|a, b| a < b);
        let is_in_range = indices.last().is_none_or(|&last| last < count);
        (ascends && is_in_range).then_some(indices)
    }
}

/// The start of an answer, which the client has already.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resume {
    /// How many bytes of the answer have arrived.
    pub offset: u64,
    /// Their BLAKE3 hash.
    pub digest: [u8; 32],
}

/// The server's current catalog, and the limits that a client can check before it sends a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    /// The catalog's version.
    pub catalog: CatalogVersion,
    /// The most files in a query.
    pub max_files: u32,
    /// The longest request.
    pub max_request_bytes: u32,
}

/// What a server says, apart from data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Control {
    /// The request failed, and the reply ends here.
    Refused(Refusal),
    /// Ends the reply to [`Request::Hello`].
    Welcome(Welcome),
    /// The server is still working.
    Working,
    /// The answer does not start as the client said. It follows from its first byte.
    Restart,
    /// The data is complete.
    End,
    /// Comes before a welcome whose catalog can be had as changes to an earlier one, its *base*. It
    /// holds the hash of that base as it is sent, and needs version 2.
    Base([u8; 32]),
}

impl Control {
    /// Reads the body of a control frame. From version 2 on, a message of a later release only
    /// shows that the server is alive, and a refusal for a later reason still refuses.
    pub(crate) fn decode(body: &[u8], version: Version) -> Option<Self> {
        const REFUSED: u8 = 0;
        const LAST_OF_VERSION_1: u8 = 4;
        const LAST_KNOWN: u8 = 5;
        const LAST_KNOWN_REASON: u8 = 7;
        match *body {
            [number, ..] if version == Version::One && number > LAST_OF_VERSION_1 => None,
            [number, ..] if number > LAST_KNOWN => Some(Self::Working),
            [REFUSED, reason, ..] if reason > LAST_KNOWN_REASON => {
                (version >= Version::Two).then_some(Self::Refused(Refusal::Other))
            }
            _ => {
                let (message, rest) = format::decode_start::<_, MAX_CONTROL_BYTES>(body).ok()?;
                version.allows_after_a_message(rest).then_some(message)
            }
        }
    }
}

/// Why a server did not answer. It holds no text, so a server cannot put words on a user's screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// This variant has the same bytes in every version.
    #[error(
        "the server speaks protocol versions {oldest} to {newest}, and this client speaks \
         {} to {}; upgrade the older of the two",
        Version::ALL[0] as u16,
        Version::NEWEST as u16
    )]
    UnknownVersion {
        /// The oldest version that the server speaks.
        oldest: u16,
        /// The newest.
        newest: u16,
    },
    /// The request does not decode, or names files or a codec that the catalog lacks.
    #[error("the server could not read the request")]
    Malformed,
    /// The request is too long.
    #[error("the server takes requests of at most {limit} bytes; allow more leakage")]
    RequestTooLarge {
        /// The longest request.
        limit: u32,
    },
    /// The query has too many files.
    #[error("the server allows at most {limit} files in a query; allow a leakage of 1/{limit}")]
    TooManyFiles {
        /// The most files in a query.
        limit: u32,
    },
    /// The query names a catalog that the server no longer has.
    #[error("the server's catalog keeps changing; try again later")]
    StaleCatalog,
    /// A file of the query was changed or removed since the catalog, or during the answer.
    #[error("files on the server keep changing during the answer; try again later")]
    FileChanged,
    /// The server is at a limit on connections, answers or encoding work, or is stopping.
    #[error("the server is too busy; try again later")]
    Busy,
    /// The server could not read a file, or write its query log.
    #[error("the server has a fault in its storage; its operator can see the cause in its log")]
    Storage,
    /// A reason that a later release added. No server of this release sends it.
    #[error("the server refused for a reason that this client does not know; upgrade lwpir")]
    Other,
}

/// Why a server closed a connection. The number is QUIC's application error code; a client always
/// closes with 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Close {
    /// No whole request came in time, or a new client needed the place.
    #[error("the server closed the connection because no request came in time")]
    Idle = 1,
    /// The client took the reply too slowly.
    #[error("the server closed the connection because the download was too slow")]
    SlowReader = 2,
    /// The server is stopping.
    #[error("the server is stopping")]
    Stopping = 3,
    /// The server is full, and the client's address had more than its share.
    #[error("the server is full, and closed the connection to make room for another address")]
    Displaced = 4,
}

impl Close {
    /// The reason that `code` stands for.
    pub fn from_code(code: quinn::VarInt) -> Option<Self> {
        let reasons = [Self::Idle, Self::SlowReader, Self::Stopping, Self::Displaced];
        reasons.into_iter().find(|why| why.code() == code)
    }

    /// The application error code.
    pub fn code(self) -> quinn::VarInt {
        (self as u32).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_of_protocol_1_have_these_bytes() {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        let mut query = Query::new(catalog, Set::new(&[1, 258], 1000), 3, None);
        query.resume = Some(Resume { offset: 5, digest: [9; 32] });
        let set = [1, 2, 1, 0, 0, 0, 2, 1, 0, 0];
        let bytes = [&[1, 0, 2][..], &[7; 32], &set, &[3, 0, 1, 5], &[9; 32]].concat();
        for (request, bytes) in [
            (Request::Hello, vec![1, 0, 0]),
            (Request::Catalog, vec![1, 0, 1]),
            (Request::Query(query), bytes),
        ] {
            assert_eq!(request.encode(Version::One), bytes);
            assert_eq!(Request::decode(&bytes), Ok((Version::One, request)));
        }
    }

    #[test]
    fn a_request_of_protocol_2_may_name_groups_and_have_unknown_parts() {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        let query = Request::Query(Query::new(catalog, Set::Groups([258][..].into()), 1, None));
        let body = [&[2][..], &[7; 32], &[2, 1, 2, 1, 0, 0], &[1, 0, 0]].concat();
        assert_eq!(query.encode(Version::Two), [&[2, 0], &body[..]].concat());
        let stream = |version, rest: &[u8]| [&[version, 0], &body[..], rest].concat();
        assert_eq!(Request::decode(&stream(2, b"\x63\x03new")), Ok((Version::Two, query)));
        assert_eq!(Request::decode(&stream(2, b"\x63\x04cut")), Err(Refusal::Malformed));
        assert_eq!(Request::decode(&stream(1, b"")), Err(Refusal::Malformed));
    }

    #[test]
    fn a_query_with_needs_has_these_bytes() {
        let catalog = format::decode::<_, 32>(&[7; 32]).unwrap();
        for (number, needs) in [(3, NeedsAsked::All), (4, NeedsAsked::AllButCommon)] {
            let query = Request::Query(Query::new(catalog, Set::of_groups(&[258], needs), 1, None));
            let body = [&[2][..], &[7; 32], &[number, 1, 2, 1, 0, 0], &[1, 0, 0]].concat();
            let stream = |version| [&[version, 0], &body[..]].concat();
            assert_eq!(Request::decode(&stream(2)), Ok((Version::Two, query)));
            assert_eq!(Request::decode(&stream(1)), Err(Refusal::Malformed));
        }
    }

    #[test]
    fn a_base_and_its_changes_are_asked_for_in_protocol_2_alone() {
        for (number, request) in [(3, Request::Base), (4, Request::Changes)] {
            assert_eq!(Request::decode(&[2, 0, number]), Ok((Version::Two, request)));
            assert_eq!(Request::decode(&[1, 0, number]), Err(Refusal::Malformed));
        }
    }

    #[test]
    fn later_messages_are_understood_in_protocol_2_alone() {
        for (body, meaning) in [
            (&b"\x04\x63\x03new"[..], Control::End),
            (&[&[5][..], &[7; 32]].concat(), Control::Base([7; 32])),
            (b"\x06anything", Control::Working),
            (b"\x00\x08anything", Control::Refused(Refusal::Other)),
        ] {
            assert_eq!(Version::ALL.map(|v| Control::decode(body, v)), [None, Some(meaning)]);
        }
    }

    #[test]
    fn other_versions_and_trailing_bytes_are_refused() {
        let unknown = Refusal::UnknownVersion { oldest: 1, newest: 2 };
        assert_eq!(Request::decode(&[3, 0, 0]), Err(unknown));
        assert_eq!(format::encode(&Control::Refused(unknown)), [0, 0, 1, 2]);
        assert_eq!(Request::decode(&[1, 0, 0, 0]), Err(Refusal::Malformed));
    }

    #[test]
    fn a_set_must_ascend_within_the_catalog() {
        assert_eq!(Set::new(&[0, 1, 2], 3), Set::All);
        assert_eq!(Indices::from(&[0, 2][..]).below(3), Some(vec![0, 2]));
        for bad in [[2, 0], [1, 1], [0, 3]] {
            assert_eq!(Indices::from(&bad[..]).below(3), None);
        }
    }
}
