"""The exceptions, by the `kind` that the command line's JSON gives an error."""

import re


class Error(Exception):
    """Any failure of lwpir."""

    kind: str = "other"
    """A word for the failure, which keeps its meaning from release to release."""


class UsageError(Error, ValueError):
    """An argument is wrong, or asks for what the collection or the server cannot give."""


class NotFoundError(Error, LookupError):
    """The server has no file of that name."""


class NetworkError(Error, ConnectionError):
    """The server cannot be reached, has refused or has stopped answering, or the proxy failed."""


class TrustError(Error):
    """The server does not hold the key that the address names."""


class ProtocolError(Error):
    """The server's catalog or answer is invalid or damaged."""


class PrivacyError(Error):
    """The fetch cannot keep the leakage that was asked for, so no query was sent."""


class LimitError(Error):
    """The fetch would pass a limit on its size, or fill a disk."""


class StorageError(Error, OSError):
    """A local file or the saved state cannot be read or written."""


class ExistsError(StorageError, FileExistsError):
    """The output exists, and `force` was not given."""


class ServerError(Error):
    """A server cannot start or reload."""


class Notice(UserWarning):
    """What the command line would print as a warning or a note, often about a fetch's privacy."""


_KINDS: dict[type[Error], tuple[str, ...]] = {
    UsageError: ("usage", "plan", "prior", "needs", "unsupported"),
    NotFoundError: ("not_found",),
    NetworkError: ("unreachable", "refused", "cut_off", "proxy"),
    TrustError: ("untrusted",),
    ProtocolError: ("protocol", "damaged_answer"),
    PrivacyError: ("leakage", "lost_decoys"),
    LimitError: ("limit", "no_room"),
    StorageError: ("io", "damaged_state"),
    ExistsError: ("exists",),
    ServerError: ("server",),
}

# What stands in double quotes is a file's name, and stays as it is.
_FLAG = re.compile(r'"(?:\\.|[^"\\])*"|(?<![\w/-])--([a-z][a-z-]*)(?: <[^>]*>(?:\.\.\.)?)?')


def with_keywords(message: str) -> str:
    """Writes each flag of a message as its keyword."""
    return _FLAG.sub(lambda m: f"`{m[1].replace('-', '_')}`" if m[1] else m[0], message)


def error_of(kind: str, message: str) -> Error:
    exception = next((each for each, kinds in _KINDS.items() if kind in kinds), Error)
    error = exception(with_keywords(message).replace("'`", "`").replace("`'", "`"))
    error.kind = kind
    return error
