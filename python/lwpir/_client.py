"""Fetching, and what the client remembers."""

import builtins
import os
import re
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from lwpir import _native, _paths
from lwpir._call import (
    Counts,
    Guarantee,
    Log,
    Number,
    Size,
    Whole,
    call,
    several,
    typed_errors,
    warn_of,
    words,
)
from lwpir._errors import Notice, error_of
from lwpir._gateway import Gateway, GatewayOptions
from lwpir._paths import PathName, PathNames
from lwpir._records import Decoys, Entry, Found, Record, Saved

if TYPE_CHECKING:
    from numpy.typing import DTypeLike, NDArray


class FetchOptions(TypedDict, total=False):
    guarantee: Guarantee
    as_planned: bool
    decoys: Decoys
    with_needs: bool
    prior: PathNames | Counts
    output: PathName
    force: bool
    dry_run: bool
    keep: Size
    max_download: Size
    max_total: Size
    max_file: Size
    accept_lost_decoys: bool


class LookupOptions(TypedDict, total=False):
    max_bits: Whole
    no_head: bool
    max_download: Size


class Fetched(Record):
    """A fetched file, with what it cost and revealed. `path` is None unless `output` was given."""

    name: str
    path: str | None
    files: int
    codec: str
    decoys: Decoys
    leakage: float
    distortion: float
    exact: bool
    rate: float
    answer_bytes: int
    wire_bytes: int
    total_bytes: int
    collection_bytes: int
    queried: bool
    dry_run: bool

    _data: bytes | None = None
    _local_name: str = ""
    _is_picture: bool = False

    @property
    def needs(self) -> list[str] | None:
        """The names of all that it needs, if they were fetched `with_needs`."""
        return self.get("needs")

    @property
    def needs_bytes(self) -> int:
        """The size of the needs that its query asks for, which are those of its whole set."""
        return int(self.get("needs_bytes", 0))

    @property
    def data(self) -> bytes:
        """The file's content. A JPEG that was fetched at a `psnr` comes as a PNG."""
        if self._data is not None:
            return self._data
        if self.path is None:
            raise error_of("usage", "a dry run fetches no data")
        return Path(self.path).read_bytes()

    def save(self, path: PathName = ".", *, force: bool = False) -> Path:
        """Writes the file, whole or not at all, and returns where.

        `path` may be a folder, which is made if it ends in a slash. A picture that was fetched at a
        `psnr` takes the format that the extension names.

        Raises:
            ExistsError: If the file exists, and `force` is not given.
            UsageError: If that format would lose quality a second time, as JPEG does.
        """
        data = self.data
        target = self._target(_paths.expanded(path))
        extension = target.suffix.lower()
        is_renamed = extension != Path(self._local_name).suffix.lower()
        with typed_errors():
            other_format = _native.save(data, target, bool(force), self._is_picture and is_renamed)
        if other_format and is_renamed:
            warning = f"{target} is a {other_format} file, and not {extension[1:]}"
            warnings.warn(warning, Notice, stacklevel=2)
        return target

    def _target(self, path: str) -> Path:
        if path and not _paths.is_folder(path):
            return Path(path)
        try:
            Path(path).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise error_of("io", f"cannot make the folder {path}: {error.strerror}") from None
        return Path(path, self._local_name)

    def to_numpy(self) -> "NDArray[Any]":
        """A picture as rows, columns and channels, sound as moments and channels, or a .npy array.

        The last axis of a picture or a sound is left out if there is one channel. This needs NumPy.
        """
        from lwpir._arrays import array_of

        return array_of(self.data)

    def __array__(
        self, dtype: "DTypeLike | None" = None, copy: bool | None = None
    ) -> "NDArray[Any]":
        array = self.to_numpy()
        return array if dtype is None else array.astype(dtype)

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the picture."""
        return self._data if self._data and self._data.startswith(b"\x89PNG") else None


class Client:
    """Fetches files from one server or site, or looks records up. It connects only in a call.

    It keeps its decoys and groups where the `lwpir` command does, so the two can be mixed safely.

    Args:
        server: The address that `serve` gives, or a site's, such as lwpir+https://FINGERPRINT@HOST.
        state: Another folder for what it remembers. Use the same one for every fetch.
        proxy: For a site, socks5h://HOST:PORT or http://HOST:PORT.
        allow_redirect: For a site, the other hosts to which its host may redirect.
        ca: A file of PEM roots to trust in place of the system's.
        timeout: The seconds for which the server may be silent.
        max_outage: The seconds for which to keep trying once the server goes out of reach.
        max_wait: The seconds for which it may send almost nothing.
        max_catalog: The largest catalog to accept.
        parallel: How many short answers `fetch_all` or a gateway may download at once.
    """

    def __init__(
        self,
        server: str,
        *,
        state: PathName | None = None,
        proxy: str | None = None,
        allow_redirect: str | Iterable[str] | None = None,
        ca: PathName | None = None,
        timeout: float | None = None,
        max_outage: float | None = None,
        max_wait: float | None = None,
        max_catalog: Size | None = None,
        parallel: Whole | None = None,
    ) -> None:
        self.server = server
        self._parallel = parallel
        self._keywords = {
            # A change of the working folder must not lose the saved decoys.
            "state": None if state is None else _paths.of_keyword("state", state or "."),
            "proxy": proxy,
            "allow_redirect": None if allow_redirect is None else several(allow_redirect) or None,
            "ca": None if ca is None else _paths.absolute(ca),
            "timeout": timeout,
            "max_outage": max_outage,
            "max_wait": max_wait,
            "max_catalog": max_catalog,
        }

    def __repr__(self) -> str:
        # A notebook keeps this, and an address may have been given a password by mistake.
        address = re.sub(r"(://[^:@/]*):.*@", r"\1:***@", str(self.server))
        return f"Client({address!r})"

    def list(self, folder: PathName | None = None) -> builtins.list[Entry]:
        """The server's files, or those below `folder`. The server does not learn which folder."""
        return [Entry(entry) for entry in call("list", [self.server, folder], self._keywords)]

    def fetch(
        self,
        name: PathName,
        *,
        leakage: Number | None = None,
        distortion: Number | None = None,
        psnr: Number | None = None,
        snr: Number | None = None,
        **options: Unpack[FetchOptions],
    ) -> Fetched:
        """Fetches one file into memory, without the server learning which.

        Args:
            leakage: The chance you accept that the server guesses the file.
            distortion: The share of bits that may come back wrong. By default the copy is exact.
            psnr: Fetch a picture at this many dB or better.
            snr: Fetch sound or an array at this many dB or better.
            output: Write the file here, and do not hold it in memory.
            prior: How popular the files are: tables or access logs, or a dict of names and counts.
            with_needs: Get all that the file needs too, in the same query. It takes a folder as
                `output`, and writes each file there under its whole name.
            dry_run: Give the cost, and send no query.
            options: Every other flag of `lwpir fetch`.

        Raises:
            NotFoundError: If the server has no such file.
            PrivacyError: If the leakage cannot be kept. No query was sent.
            NetworkError: If the server cannot be reached.
        """
        name = os.fsdecode(name)
        if name.endswith("/"):
            raise error_of("usage", f"{name!r} is a folder; fetch it with `fetch_all`")
        goal = {"leakage": leakage, "distortion": distortion, "psnr": psnr, "snr": snr}
        return self._fetch([name], {**goal, **options})[0]

    def fetch_all(
        self,
        names: PathName | Iterable[PathName],
        *,
        leakage: Number | None = None,
        distortion: Number | None = None,
        psnr: Number | None = None,
        snr: Number | None = None,
        **options: Unpack[FetchOptions],
    ) -> builtins.list[Fetched]:
        """As `fetch`, for several files, and for folders, whose names end in a slash.

        Prefer it to a loop. It checks every name before the first query, sends the queries in random
        order, and sends one for names that share a set.
        """
        names = several(names)
        goal = {"leakage": leakage, "distortion": distortion, "psnr": psnr, "snr": snr}
        return self._fetch(names, {**goal, **options}) if names else []

    def gateway(
        self,
        *,
        leakage: Number,
        psnr: Number | None = None,
        listen: str = "127.0.0.1:0",
        scripts: bool = False,
        refresh: float | None = None,
        open: bool = False,
        log: Log = "warn",
        **options: Unpack[GatewayOptions],
    ) -> Gateway:
        """Starts a local web server on background threads, for a browser, pip or any HTTP client.

        Args:
            leakage: The chance you accept that the server guesses a page or package.
            psnr: Fetch pictures at this many dB or better.
            listen: A loopback address. By default it has a free port.
            scripts: Let a browser run the collection's scripts, which can give away all you read.
            refresh: The seconds between two checks of the catalog, or 300.
            open: Open the collection in a browser.
            log: What to log on stderr. The first server or gateway of a process sets this for all.
            options: The limits of `lwpir gateway`.

        Raises:
            TrustError: If the server is not the one that the address pins. One that is out of
                reach is no error, and the gateway goes on trying.
        """
        keywords = {
            **self._keywords,
            "parallel": self._parallel,
            "leakage": leakage,
            "psnr": psnr,
            "listen": listen,
            "scripts": scripts,
            "refresh": refresh,
            "open": open,
            "log": log,
            **options,
        }
        with typed_errors():
            running = _native.Gateway(words("gateway", [self.server], keywords))
        warn_of(running.notes)
        return Gateway(running)

    def lookup(self, key: str, *, leakage: Number, **options: Unpack[LookupOptions]) -> Found:
        """Looks a key up on a site of records. An absent key has no `records`, and is no error.

        Args:
            leakage: The chance you accept that the host guesses the key.
            max_bits: The most bits of the key's hash to show, whatever the site says, or 20.
            no_head: Ask even for popular keys, so that `max_bits` holds against a lying publisher.
            max_download: The most to download for one key, or 64 MiB.
        """
        return self._lookup([key], {"leakage": leakage, **options})[0]

    def lookup_all(
        self, keys: Iterable[str], *, leakage: Number, **options: Unpack[LookupOptions]
    ) -> builtins.list[Found]:
        """As `lookup`, for several keys.

        Prefer it to a loop. It reads the site's index once, and asks once for keys of one group.
        """
        keys = several(keys)
        return self._lookup(keys, {"leakage": leakage, **options}) if keys else []

    def _lookup(self, keys: Iterable[str], options: dict[str, Any]) -> builtins.list[Found]:
        found = call("lookup", [self.server, *keys], {**self._keywords, **options}, depth=2)
        return [Found(each) for each in (found if isinstance(found, list) else [found])]

    def _fetch(self, names: Iterable[PathName], options: dict[str, Any]) -> builtins.list[Fetched]:
        with tempfile.TemporaryDirectory(prefix="lwpir-") as scratch:
            output = options.get("output")
            keywords = {**self._keywords, "parallel": self._parallel, **options}
            # Needs would be lost with the scratch folder, so the command asks for an output.
            keywords["output"] = output or (None if options.get("with_needs") else scratch)
            found = call("fetch", [self.server, *names], keywords, depth=2)
            files = [Fetched(each) for each in (found if isinstance(found, list) else [found])]
            for file in files:
                if file.path is None:
                    continue
                path = Path(file.path).absolute()
                file._local_name = path.name
                file._is_picture = keywords["psnr"] is not None
                file._data = None if output else path.read_bytes()
                file["path"] = str(path) if output else None
            return files


def saved(name: PathName | None = None, *, state: PathName | None = None) -> list[Saved]:
    """The decoys or the group that hide each file you have fetched, or just those of `name`."""
    return [Saved(entry) for entry in call("saved", [name], {"state": state})]


def forget(*names: PathName, all: bool = False, state: PathName | None = None) -> int:
    """Forgets how `names`, or `all` files, were hidden, and returns how many there were.

    Their next fetch starts afresh, and a server can compare its set with the old one.
    """
    return int(call("forget", names, {"all": all, "state": state})["forgotten"])
