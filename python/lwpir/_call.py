"""From keyword arguments to a command that runs in this process, and from its JSON to Python."""

import csv
import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias

from lwpir import _native
from lwpir._errors import Notice, error_of, with_keywords

PathName: TypeAlias = str | os.PathLike[str]
Number: TypeAlias = float | Fraction | str
"""Text is read as on the command line, such as "1/8" or "5%"."""
Numbers: TypeAlias = Number | Iterable[Number]
Size: TypeAlias = int | str
"""Bytes, or text such as "64KiB"."""
Guarantee: TypeAlias = Literal["each", "average"]


class Counts(Protocol):
    """A dict or a pandas Series with a count for each name."""

    def items(self) -> Iterable[tuple[Any, float]]: ...


def is_several(value: object) -> bool:
    is_scalar = isinstance(value, str | bytes | os.PathLike) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not is_scalar


def _word(value: object) -> str:
    return os.fsdecode(value) if isinstance(value, bytes | os.PathLike) else str(value)


def words(command: str, operands: Iterable[object], keywords: Mapping[str, Any]) -> list[str]:
    """No value can pass for a flag: each is joined to its own, and operands follow a `--`."""
    flags = []
    for keyword, value in keywords.items():
        flag = "--" + keyword.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            values = [_word(each) for each in (value if is_several(value) else [value])]
            if not values:
                raise error_of("usage", f"{flag} has no values")
            flags += [f"{flag}={each}" for each in values]
    given = [_word(operand) for operand in operands if operand is not None]
    return ["lwpir", command, "--json", *flags, "--", *given]


@contextmanager
def _as_file(prior: PathName | Counts | None) -> Iterator[PathName | None]:
    if prior is None or isinstance(prior, str | os.PathLike):
        yield prior
        return
    with tempfile.TemporaryDirectory(prefix="lwpir-") as folder:
        path = Path(folder, "prior.csv")
        with path.open("w", encoding="utf-8", newline="") as file:
            # Saved decoys know a prior by its table, so equal counts must give an equal table.
            rows = sorted((str(name), f"{float(count):.17e}") for name, count in prior.items())
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([("name", "weight"), *rows])
        yield path


def call(
    command: str, operands: Iterable[object], keywords: Mapping[str, Any], depth: int = 1
) -> Any:
    """Returns the command's JSON. `depth` counts the package's own frames above this one."""
    with _as_file(keywords.get("prior")) as prior:
        arguments = words(command, operands, {**keywords, "prior": prior})
        results, notes, failure = _native.run(arguments)
    for note in notes:
        text = note.removeprefix("warning: ").removeprefix("note: ")
        warnings.warn(with_keywords(text), Notice, stacklevel=2 + depth)
    # A broken promise is a finding, and the result says so.
    if failure is not None and failure[0] != "broken_promise":
        raise error_of(*failure)
    return json.loads(results[-1])


@contextmanager
def typed_errors() -> Iterator[None]:
    try:
        yield
    except _native.Failure as failure:
        raise error_of(*failure.args) from None
