"""A gateway that runs in this process."""

import json
from typing import Self, TypedDict

from lwpir import _forks, _native
from lwpir._call import Size


class GatewayOptions(TypedDict, total=False):
    keep: Size
    max_download: Size
    max_total: Size
    max_file: Size


class Gateway:
    """A running gateway, from `Client.gateway`. It stops after `with`, on `close`, or once dropped.

    It belongs to the process that started it. A forked child can use it, but not stop it.
    """

    url: str
    """Where the collection is. It ends in a slash, so a file is at `url` plus its quoted name."""
    files: int | None
    """The number of files when it started, unless the server was out of reach."""

    def __init__(self, running: _native.Gateway) -> None:
        self._running = running
        vars(self).update(json.loads(running.ready))
        _forks.remember(self, tcp=self.url)

    def close(self) -> None:
        """Stops, and cuts off the requests under way. A second call does nothing."""
        try:
            self._running.stop()
        finally:
            _forks.forget(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Gateway(url={self.url!r})"
