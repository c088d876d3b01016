"""What the checks of the gateway share: a daemon that logs its queries, and a watched port."""

import http.client
import json
import socket
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from harness import LOOPBACK, Sandbox, require

# The catalog's timer would make connections that no request has caused.
NO_REFRESH = ("--refresh", 86400)


@dataclass(frozen=True)
class Reply:
    status: int
    headers: tuple[tuple[str, str], ...]
    body: bytes


class Gateway:
    """A gateway at a leakage of 1/8, with a new state."""

    def __init__(self, sandbox: Sandbox, address: str, *flags: object) -> None:
        state = tempfile.mkdtemp(prefix="state-", dir=sandbox.folder)
        own = ("--leakage", "1/8", "--listen", f"{LOOPBACK}:0", "--state", state, *NO_REFRESH)
        self.process = sandbox.start(
            sandbox.binary, "--json", "gateway", address, *own, *flags, logged=True
        )
        line = self.process.stdout.readline() if self.process.stdout else ""
        require(line, "the gateway did not start")
        self.url: str = json.loads(line)["url"]
        self.port = urlsplit(self.url).port

    def get(self, name: str, headers: dict[str, str] | None = None) -> Reply:
        """Asks as a program does. The reply lacks its date, so that two can be compared."""
        connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=300)
        try:
            connection.request("GET", f"/{name}", headers=headers or {})
            reply = connection.getresponse()
            kept = tuple(header for header in reply.getheaders() if header[0].lower() != "date")
            return Reply(reply.status, kept, reply.read())
        finally:
            connection.close()

    def stop(self) -> None:
        self.process.terminate()
        require(self.process.wait(timeout=60) == 0, "the gateway did not end cleanly")


class Daemon:
    """A server with groups, and all that it learns."""

    def __init__(self, sandbox: Sandbox, collection: object, *flags: object) -> None:
        self.log = sandbox.folder / "queries.log"
        self.server = sandbox.serve(collection, "--groups", "--query-log", self.log, *flags)
        self.address = self.server.address
        self.queries_seen = 0
        self.connections_seen = 0

    def queries(self) -> list[Any]:
        """The queries since the last call. Each is logged before it is answered."""
        lines = self.log.read_text().splitlines()[self.queries_seen :]
        self.queries_seen += len(lines)
        return [json.loads(line) for line in lines]

    def connections(self) -> int:
        """The number of connections since the last call."""
        new = self.server.metric("connections_total") - self.connections_seen
        self.connections_seen += new
        return new


class Listener:
    """A port on loopback that notes whether anything has connected, and hangs up."""

    def __init__(self, sandbox: Sandbox) -> None:
        self.socket = sandbox.enter_context(socket.create_server((LOOPBACK, 0)))
        # This wakes the thread, which a mere close would not.
        sandbox.callback(self.socket.shutdown, socket.SHUT_RDWR)
        self.port: int = self.socket.getsockname()[1]
        self.reached = threading.Event()
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                connection = self.socket.accept()[0]
                self.reached.set()
                connection.close()
