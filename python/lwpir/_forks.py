"""A forked child gives up the ports of its parent's servers and gateways.

It inherits their sockets, but not the threads that answer on them. If it kept the sockets, the
ports would stay taken after the parent had closed its servers, for as long as any worker of a
`multiprocessing` pool lived.
"""

import os
import socket
import stat
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

_EVERY_INTERFACE = ("0.0.0.0", "::")


class _Port(NamedTuple):
    kind: int
    host: str | None
    number: int | None


_ports_by_server: WeakKeyDictionary[object, list[_Port]] = WeakKeyDictionary()


def remember(server: object, *, udp: str | None = None, tcp: str | None = None) -> None:
    """Children will close the sockets at these URLs, until `server` is forgotten or gone."""
    urls = {socket.SOCK_DGRAM: udp, socket.SOCK_STREAM: tcp}
    _ports_by_server[server] = [_port_of(kind, url) for kind, url in urls.items() if url]


def forget(server: object) -> None:
    _ports_by_server.pop(server, None)


def _port_of(kind: int, url: str) -> _Port:
    parts = urlsplit(url)
    return _Port(kind, parts.hostname, parts.port)


def _is_bound_to(descriptor: int, ports: list[_Port]) -> bool:
    if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        return False
    with socket.socket(fileno=os.dup(descriptor)) as found:
        if found.family not in (socket.AF_INET, socket.AF_INET6):
            return False
        host, number = found.getsockname()[:2]
        # A server that listens on every interface has loopback in its address.
        return any(
            (found.type, number) == (port.kind, port.number)
            and host in (port.host, *_EVERY_INTERFACE)
            for port in ports
        )


def _close_inherited_sockets() -> None:
    ports = [port for ports in _ports_by_server.values() for port in ports]
    _ports_by_server.clear()
    if not ports:
        return
    # With a default timeout, looking at a socket would make it non-blocking, for the parent too.
    timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)
    try:
        for descriptor in map(int, os.listdir("/dev/fd")):
            # The listing has its own descriptor, which is closed by now.
            with suppress(OSError):
                if _is_bound_to(descriptor, ports):
                    os.close(descriptor)
    finally:
        socket.setdefaulttimeout(timeout)


os.register_at_fork(after_in_child=_close_inherited_sockets)
