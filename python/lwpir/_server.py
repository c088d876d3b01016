"""`serve` and `publish`."""

import json
from typing import Literal, Self, TypedDict, Unpack

from lwpir import _native
from lwpir._call import Numbers, PathName, Size, call, typed_errors, words
from lwpir._records import Published


class CollectionOptions(TypedDict, total=False):
    groups_file: PathName
    group_size: int
    prior: PathName
    bundle: int
    key: PathName
    state: PathName
    measure: Literal["bits", "image", "signal"]
    hash_contents: bool
    cache_size: Size
    encoders: int


class ServeOptions(CollectionOptions, total=False):
    scheme: PathName
    query_log: PathName
    metrics: str
    cert: PathName
    max_connections: int
    max_connections_per_address: int
    max_streams: int
    max_files: int
    max_request: Size
    max_answers: int
    max_encoding_queue: int
    idle_timeout: float
    min_read_rate: Size
    drain_timeout: float


class Server:
    """A running server, from `serve`. It stops after a `with` block, on `close`, or once dropped."""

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
        self._running = running
        vars(self).update(json.loads(running.ready))

    def reload(self) -> None:
        """Picks up files that were added, changed or removed."""
        with typed_errors():
            self._running.reload()

    def close(self) -> None:
        """Lets fetches under way finish, and stops. A second call does nothing."""
        self._running.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Server(address={self.address!r})"


def serve(
    collection: PathName,
    *,
    groups: bool = False,
    listen: str = "127.0.0.1:0",
    log: Literal["off", "error", "warn", "info", "debug"] = "warn",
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
    with typed_errors():
        return Server(_native.Server(words("serve", [collection], keywords)))


def publish(
    collection: PathName,
    site: PathName,
    *,
    distortion: Numbers | None = None,
    psnr: Numbers | None = None,
    snr: Numbers | None = None,
    grace: float | str | None = None,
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
        "log": "warn",
        **options,
    }
    return Published(call("publish", [collection, site], keywords))
