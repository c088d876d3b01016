"""From keyword arguments to a command that runs in this process, and from its JSON to Python."""

import csv
import json
import math
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, runtime_checkable

from lwpir import _native, _paths
from lwpir._errors import Notice, error_of, with_keywords
from lwpir._paths import PathName, PathNames
from lwpir._progress import notebook_bar

Number: TypeAlias = float | Fraction | str
"""Text is read as on the command line, such as "1/8" or "5%"."""
Numbers: TypeAlias = Number | Iterable[Number]
Size: TypeAlias = float | str
"""Bytes, such as 65536 or 1e9, or text such as "64KiB"."""
Whole: TypeAlias = float
"""A whole number, such as 100 or 1e2."""
Guarantee: TypeAlias = Literal["each", "average"]
Log: TypeAlias = Literal["off", "error", "warn", "info", "debug"]


class NeedsOptions(TypedDict, total=False):
    needs: PathName
    page_needs: bool
    parts: str | Iterable[str]


@runtime_checkable
class Counts(Protocol):
    """A dict or a pandas Series with a count for each name."""

    def items(self) -> Iterable[tuple[Any, float]]: ...


def is_several(value: object) -> bool:
    is_scalar = isinstance(value, str | bytes | os.PathLike) or getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not is_scalar


def several(values: Any) -> list[Any]:
    """A lone value becomes a list of one."""
    return list(values) if is_several(values) else [values]


def _word(value: object) -> str:
    if isinstance(value, bytes | os.PathLike):
        return os.fsdecode(value)
    # 1e2 would be written as "100.0", which is no count.
    if isinstance(value, Real | Decimal) and _is_whole(value):
        return str(math.floor(value))
    return str(value)


def _is_whole(number: Any) -> bool:
    # An int may be too large for a float, and a bool stays a word.
    return not isinstance(number, int) and math.isfinite(number) and number == int(number)


def _plain(value: Any) -> Any:
    """Unwraps NumPy's booleans, which are neither `True` nor `False`, and its arrays of no axes."""
    if getattr(value, "ndim", None) != 0:
        return value
    # Any other scalar keeps its type, since a float32's 0.1 is another number as a float.
    return bool(value) if value.dtype.kind == "b" else value[()]


def _flags(keyword: str, value: object) -> list[str]:
    flag = "--" + keyword.replace("_", "-")
    value = _plain(value)
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    values = [_word(each) for each in several(value)]
    if not values:
        raise error_of("usage", f"{flag} has no values")
    if keyword in _paths.KEYWORDS:
        values = [_paths.of_keyword(keyword, each) for each in values]
    elif keyword == "pool":
        # It may be a name, and a curve's points repeat it, so it stays relative.
        values = [_paths.expanded(each) for each in values]
    return [f"{flag}={each}" for each in values]


def words(command: str, operands: Iterable[object], keywords: Mapping[str, Any]) -> list[str]:
    """No value can pass for a flag: each is joined to its own, and operands follow a `--`."""
    flags = [flag for keyword, value in keywords.items() for flag in _flags(keyword, value)]
    given = [_word(operand) for operand in operands if operand is not None]
    return ["lwpir", command, "--json", *flags, "--", *given]


@contextmanager
def _as_file(prior: PathNames | Counts | None) -> Iterator[PathNames | None]:
    if not isinstance(prior, Counts):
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
    with _as_file(keywords.get("prior")) as prior, notebook_bar(command) as show:
        arguments = words(command, operands, {**keywords, "prior": prior})
        results, notes, failure = _native.run(arguments, show)
    warn_of(notes, depth + 1)
    # A broken promise is a finding, and the result says so.
    if failure is not None and failure[0] != "broken_promise":
        raise error_of(*failure)
    return json.loads(results[-1])


def warn_of(notes: Iterable[str], depth: int = 1) -> None:
    """Makes a command's notes and warnings into Python's. `depth` is as for `call`."""
    for note in notes:
        text = note.removeprefix("warning: ").removeprefix("note: ")
        warnings.warn(with_keywords(text), Notice, stacklevel=2 + depth)


@contextmanager
def typed_errors() -> Iterator[None]:
    try:
        yield
    except _native.Failure as failure:
        raise error_of(*failure.args) from None
