"""The Rust half. Its functions take a command and its flags, as `lwpir` does."""

from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeAlias, final

from lwpir._progress import Progress

__all__ = ["VERSION", "Failure", "Server", "main", "pixels", "run", "save"]

VERSION: str

_Show: TypeAlias = Callable[[Progress | None], None] | None

class Failure(Exception): ...

@final
class Server:
    def __new__(cls, arguments: list[str], show: _Show) -> Self: ...
    @property
    def ready(self) -> str: ...
    def reload(self, show: _Show) -> None: ...
    def stop(self) -> None: ...

def run(
    arguments: list[str], show: _Show
) -> tuple[list[str], list[str], tuple[str, str] | None]: ...
def main(arguments: list[str]) -> int: ...
def pixels(file: bytes) -> tuple[bytes, str, tuple[int, int, int]]: ...
def save(file: bytes, path: Path, force: bool, convert: bool) -> str | None: ...
