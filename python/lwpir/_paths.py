"""Paths as a shell would read them, fixed so that a later `os.chdir` cannot redirect them."""

import os
import warnings
from collections.abc import Iterable
from typing import TypeAlias

from lwpir._errors import Notice

PathName: TypeAlias = str | os.PathLike[str]
PathNames: TypeAlias = PathName | Iterable[PathName]

KEYWORDS = {
    "ca",
    "cert",
    "export",
    "groups_file",
    "key",
    "needs",
    "output",
    "plot",
    "prior",
    "queries",
    "query_log",
    "report",
    "scheme",
    "state",
    "trace",
}
"""The keywords whose values are paths."""

_HOLD_SETS = ("groups_file", "state")


def expanded(path: PathName) -> str:
    """With the home folder in place of a leading `~`."""
    return os.path.expanduser(os.fsdecode(path))


def absolute(path: PathName) -> str:
    """It keeps a final slash, and resolves no link: an operator may switch one while serving."""
    text = expanded(path)
    if text in ("", "-") or text.startswith(("/", "s3://")):
        return text
    try:
        return os.path.join(os.getcwd(), text)
    except OSError:
        # The working folder has been removed. The command will say which path it cannot use.
        return text


def of_keyword(keyword: str, path: PathName) -> str:
    """As `absolute`, for the value of `keyword`."""
    text = os.fsdecode(path)
    # Version 0.1.0 made a folder named `~`. New sets beside those in it would give files away.
    if keyword in _HOLD_SETS and expanded(text) != text and os.path.exists(text):
        advice = f"`{keyword}` is in ./{text}, which is found from this folder alone"
        warnings.warn(f"{advice}; move it to {expanded(text)}", Notice, stacklevel=1)
        text = os.path.join(".", text)
    return absolute(text)


def is_folder(path: str) -> bool:
    """Whether it is a folder, or is written as one."""
    return os.path.isdir(path) or path.endswith(("/", "/."))
