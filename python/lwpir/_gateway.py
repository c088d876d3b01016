"""A gateway that runs in this process."""

from typing import TypedDict

from lwpir import _forks, _native
from lwpir._background import Background
from lwpir._call import Size


class GatewayOptions(TypedDict, total=False):
    keep: Size
    max_download: Size
    max_total: Size
    max_file: Size


class Gateway(Background[_native.Gateway]):
    """A running gateway, from `Client.gateway`. It stops after `with`, on `close`, or once dropped.

    It belongs to the process that started it. A forked child can use it, but not stop it.
    """

    url: str
    """Where the collection is. It ends in a slash, so a file is at `url` plus its quoted name."""
    files: int | None
    """The number of files when it started, unless the server was out of reach."""

    def __init__(self, running: _native.Gateway) -> None:
        super().__init__(running)
        _forks.remember(self, tcp=self.url)

    def __repr__(self) -> str:
        return f"Gateway(url={self.url!r})"
