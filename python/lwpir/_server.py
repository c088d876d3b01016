"""`serve`, `publish` and `publish_records`."""

from typing import Literal, Unpack

from lwpir import _forks, _native
from lwpir._background import Background
from lwpir._call import (
    Counts,
    Log,
    NeedsOptions,
    Number,
    Numbers,
    Size,
    Whole,
    call,
    typed_errors,
    words,
)
from lwpir._paths import PathName, PathNames, absolute
from lwpir._progress import notebook_bar
from lwpir._records import Published, PublishedRecords


class CollectionOptions(NeedsOptions, total=False):
    groups_file: PathName
    group_size: Whole
    prior: PathNames
    bundle: Whole
    key: PathName
    state: PathName
    measure: Literal["bits", "image", "signal"]
    hash_contents: bool
    cache_size: Size
    encoders: Whole


class ServeOptions(CollectionOptions, total=False):
    scheme: PathName
    query_log: PathName
    metrics: str
    cert: PathName
    max_connections: Whole
    max_connections_per_address: Whole
    max_streams: Whole
    max_files: Whole
    max_request: Size
    max_answers: Whole
    window_memory: Size
    max_encoding_queue: Whole
    idle_timeout: float
    min_read_rate: Size
    drain_timeout: float


class Server(Background[_native.Server]):
    """A running server, from `serve`. It stops after a `with` block, on `close`, or once dropped.

    It belongs to the process that started it. A forked child can fetch from it, but not stop it.
    """

    address: str
    """What a `Client` takes. It pins the server's key."""
    files: int
    """The number of files when it started."""
    groups: int | None
    """The number of groups when it started, if it publishes any."""
    measure: str
    metrics: str | None
    """Where /metrics and /health are served, if they are."""

    def __init__(self, running: _native.Server) -> None:
        super().__init__(running)
        _forks.remember(self, udp=self.address, tcp=self.metrics and f"http://{self.metrics}")

    def reload(self) -> None:
        """Picks up files that were added, changed or removed."""
        with typed_errors(), notebook_bar("reload") as show:
            self._running.reload(show)

    def __repr__(self) -> str:
        return f"Server(address={self.address!r})"


def serve(
    collection: PathName,
    *,
    groups: bool = False,
    listen: str = "127.0.0.1:0",
    log: Log = "warn",
    **options: Unpack[ServeOptions],
) -> Server:
    """Serves a folder or an s3:// URL on background threads, and returns once it listens.

    Args:
        groups: Publish groups: fixed sets that keep a fetch private from any machine.
        listen: The UDP address. By default it is a free port on loopback.
        log: What to log on stderr. The first server of a process sets this for all.
        options: Every other flag of `lwpir serve`.

    Raises:
        ServerError: If the collection, the state or the address cannot be used.
    """
    keywords = {"groups": groups, "listen": listen, "log": log, **options}
    arguments = words("serve", [absolute(collection)], keywords)
    with typed_errors(), notebook_bar("serve") as show:
        return Server(_native.Server(arguments, show))


def publish(
    collection: PathName,
    site: PathName,
    *,
    distortion: Numbers | None = None,
    psnr: Numbers | None = None,
    snr: Numbers | None = None,
    grace: float | str | None = None,
    log: Log = "warn",
    **options: Unpack[CollectionOptions],
) -> Published:
    """Writes or updates a site: a folder of static files that any web server can host.

    Exact copies are always included, and so is each `distortion`, `psnr` and `snr` that is given.
    Files that the site no longer needs stay for `grace` seconds, or a day. The `options` are
    the other flags of `lwpir publish`.
    """
    keywords = {
        "distortion": distortion,
        "psnr": psnr,
        "snr": snr,
        "grace": grace,
        "log": log,
        **options,
    }
    return Published(call("publish", [absolute(collection), absolute(site)], keywords))


def publish_records(
    file: PathName,
    site: PathName,
    *,
    key_column: str | None = None,
    fold_case: bool = False,
    prior: PathName | Counts | None = None,
    new_head: bool = False,
    leakage: Number | None = None,
    format: Literal["table", "json-lines", "pairs"] | None = None,
    encoding: str | None = None,
    key: PathName | None = None,
    grace: float | str | None = None,
    state: PathName | None = None,
) -> PublishedRecords:
    """Writes or updates a site of records, on which a `Client` can look keys up.

    Args:
        file: A table with a header, JSON Lines, or lines of KEY:VALUE. It may be gzipped.
        key_column: The column or field that has the keys. By default it is the first.
        fold_case: Match keys in any case.
        prior: How often each key is looked up: a table, or a dict of keys and counts.
        new_head: Choose afresh which popular keys every client downloads.
        leakage: What every group keeps. By default it is 1/8, and a client can ask for less.
        key: The PEM private key that signs the site.
        grace: The seconds for which files stay once the site no longer needs them, or a day.
    """
    keywords = {
        "key_column": key_column,
        "fold_case": fold_case,
        "prior": prior,
        "new_head": new_head,
        "leakage": leakage,
        "format": format,
        "encoding": encoding,
        "key": key,
        "grace": grace,
        "state": state,
    }
    return PublishedRecords(call("publish-records", [absolute(file), absolute(site)], keywords))
