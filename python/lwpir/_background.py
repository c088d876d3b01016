"""What a server and a gateway share."""

import json
from typing import Generic, Self, TypeVar

from lwpir import _forks, _native

Native = TypeVar("Native", _native.Server, _native.Gateway)


class Background(Generic[Native]):
    """It runs on threads of its own. Its attributes are the JSON that its command prints."""

    def __init__(self, running: Native) -> None:
        self._running: Native = running
        vars(self).update(json.loads(running.ready))

    def close(self) -> None:
        """Stops it. A server first lets fetches under way finish. A second call does nothing."""
        try:
            self._running.stop()
        finally:
            _forks.forget(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
