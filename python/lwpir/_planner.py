"""`plan` and `curve`."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from lwpir._call import Guarantee, Number, Numbers, Whole, call
from lwpir._paths import PathName, absolute
from lwpir._records import Plan, Point

Method: TypeAlias = Literal["classes", "literal", "subset"]


def plan(
    folder: PathName | None = None,
    *,
    distortion: Number,
    leakage: Number | None = None,
    files: Whole | None = None,
    block: Whole | None = None,
    alphabet: Whole | None = None,
    guarantee: Guarantee | None = None,
    pool: PathName | None = None,
    method: Method | None = None,
    queries: PathName | None = None,
    output: PathName | None = None,
) -> Plan:
    """Finds the scheme that downloads least at a distortion and a leakage.

    Args:
        folder: The collection. Or give the number of `files`, and their length in bits as `block`.
        distortion: The share of bits that may come back wrong.
        leakage: The chance that the server may guess the wanted file.
        alphabet: The number of symbols, for the pool "limit".
        guarantee: Whether the two hold on "average", the default, or for "each" fetch.
        pool: The codecs: "best", "tables", "exact", "polar", "limit", "random-coding", or a path.
        method: How to put them together.
        queries: A table of P(q|m) to keep, in place of a leakage.
        output: Where to write the scheme, for `serve(scheme=...)`.

    Raises:
        UsageError: If no scheme meets the target.
    """
    keywords = dict(locals())
    return Plan(_call_on_folder("plan", keywords))


def curve(
    folder: PathName | None = None,
    *,
    leakage: Numbers | None = None,
    distortion: Numbers | None = None,
    files: Whole | None = None,
    block: Whole | None = None,
    alphabet: Whole | None = None,
    pool: PathName | Iterable[PathName] | None = None,
    method: Method | Iterable[Method] | None = None,
    queries: PathName | None = None,
    psnr: Numbers | None = None,
    snr: Numbers | None = None,
    plot: PathName | None = None,
    state: PathName | None = None,
) -> list[Point]:
    """Tabulates the rate against the distortion, for each leakage, pool and method that is given.

    The arguments are those of `plan`, but several values are allowed. Without `distortion`, there is
    a point at each multiple of 0.005. On a folder of pictures or signals the rate is measured, at
    the levels in `psnr` or `snr`. `plot` names an SVG file to draw the curves in.
    """
    keywords = dict(locals())
    return [Point(point) for point in _call_on_folder("curve", keywords)]


def _call_on_folder(command: str, keywords: dict[str, Any]) -> Any:
    folder = keywords.pop("folder")
    return call(command, [] if folder is None else [absolute(folder)], keywords)
