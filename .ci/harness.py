"""What the operator's checks share: the binary, servers on loopback, and a bad network."""

import copy
import json
import math
import os
import random
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20
LOOPBACK = "127.0.0.1"
# The deadline of every wait that has none of its own. The slowest check takes a few minutes.
CHECK_SECONDS = 30 * 60

Process = subprocess.Popen[str]


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def wait_for(condition: Callable[[], object], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"gave up waiting for {what}")
        time.sleep(0.01)


def free_port(kind: socket.SocketKind) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def replace_file(path: Path, content: bytes) -> None:
    """Replaces a served file as the manual says: by renaming a hidden one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    incoming = path.with_name(".incoming")
    incoming.write_bytes(content)
    incoming.rename(path)


def memory(process: Process, field: str) -> int:
    """VmRSS (now) or VmHWM (the most so far) in bytes; 0 once the process has ended."""
    for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
        if line.startswith(f"{field}:"):
            return int(line.split()[1]) * 1024
    return 0


def result_of(process: Process) -> Any:
    """The JSON of a command that must succeed."""
    output, errors = process.communicate(timeout=300)
    require(process.returncode == 0, f"{process.args!r} failed: {errors}")
    return json.loads(output)


@dataclass
class Server:
    process: Process
    address: str
    metrics: str
    # The line that it printed when it was ready.
    ready: Any = None

    @property
    def port(self) -> int:
        return int(self.address.rpartition(":")[2])

    def through(self, port: int) -> str:
        """Its address behind a relay or a balancer."""
        return f"{self.address.rpartition(':')[0]}:{port}"

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def metric_rows(self) -> list[list[str]]:
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(f"http://{self.metrics}/metrics", timeout=60) as reply:
            return [line.split() for line in reply.read().decode().splitlines()]

    def metric(self, name: str) -> int:
        return next(int(row[1]) for row in self.metric_rows() if row[0] == f"lwpir_{name}")


class Sandbox(ExitStack):
    """A temporary folder, and processes that end with it."""

    def __init__(self, binary: Path) -> None:
        super().__init__()
        self.binary = binary
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="lwpir-")))
        self.log = self.folder / "servers.log"
        # Nothing is inherited, so no setting, proxy or credential of the caller has a say.
        self.environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder / "home")}

    def with_binary(self, binary: Path) -> "Sandbox":
        """The same sandbox, for another build. Its processes too end with this one."""
        other = copy.copy(self)
        other.binary = binary
        return other

    def start(self, *command: object, logged: bool = False) -> Process:
        with self.log.open("a") as log:
            process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log if logged else subprocess.PIPE,
                env=self.environment,
                cwd=self.folder,
                text=True,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def lwpir(self, *arguments: object) -> Process:
        return self.start(self.binary, "--json", *arguments)

    def serve(self, collection: object, *flags: object, port: int = 0) -> Server:
        listen = ("--listen", f"{LOOPBACK}:{port}", "--metrics", f"{LOOPBACK}:0")
        command = (self.binary, "--json", "serve", collection, *listen, *flags)
        process = self.start(*command, logged=True)
        line = process.stdout.readline() if process.stdout else ""
        require(line, "the server did not start")
        ready = json.loads(line)
        return Server(process, ready["address"], ready["metrics"], ready)

    def fetch(self, address: str, name: str, among: int, client: str, *flags: object) -> Process:
        """Starts a fetch into the file `client`, with a state of that client's own."""
        own = ("--state", f"{client}.state", "--output", client, "--force")
        return self.lwpir("fetch", address, name, "--leakage", f"1/{among}", *own, *flags)

    def fetched(self, address: str, name: str, among: int, client: str, *flags: object) -> bytes:
        result_of(self.fetch(address, name, among, client, *flags))
        return (self.folder / client).read_bytes()

    def relay(self, server_port: int, loss: float, delay: float, seed: int) -> "Relay":
        relay = Relay(server_port, loss, delay, seed)
        relay.start()
        self.callback(relay.join)
        self.callback(relay.stop.set)
        return relay


class Relay(threading.Thread):
    """Passes datagrams on loopback, and in each direction drops some and delays the rest.

    With a `rate` in bytes a second, each direction also has a queue, which drops what does not fit.
    """

    def __init__(self, server_port: int, loss: float, delay: float, seed: int) -> None:
        super().__init__()
        self.server = (LOOPBACK, server_port)
        self.loss, self.delay, self.coin = loss, delay, random.Random(seed)
        self.stop = threading.Event()
        self.sockets = selectors.DefaultSelector()
        self.front = self.open(None)
        self.port: int = self.front.getsockname()[1]
        self.seen = self.dropped = 0
        self.rate = self.queue_seconds = math.inf

    def open(self, client: object) -> socket.socket:
        opened = socket.socket(type=socket.SOCK_DGRAM)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * MIB)
        opened.bind((LOOPBACK, 0))
        self.sockets.register(opened, selectors.EVENT_READ, (opened, client))
        return opened

    def run(self) -> None:
        backs: dict[object, socket.socket] = {}
        # For the way back and the way there: the datagrams under way, and when the link is free.
        lanes: list[deque[tuple[float, bytes, socket.socket, Any]]] = [deque(), deque()]
        free_at = [0.0, 0.0]
        while not self.stop.is_set():
            for key, _ in self.sockets.select(timeout=0.002):
                source, client = key.data
                datagram, sender = source.recvfrom(1 << 16)
                if client is None and sender not in backs:
                    backs[sender] = self.open(sender)
                way = (backs[sender], self.server) if client is None else (self.front, client)
                lane, now = int(client is None), time.monotonic()
                sent_at = max(now, free_at[lane]) + len(datagram) / self.rate
                self.seen += 1
                if self.coin.random() < self.loss or sent_at - now > self.queue_seconds:
                    self.dropped += 1
                else:
                    free_at[lane] = sent_at
                    lanes[lane].append((sent_at + self.delay, datagram, way[0], way[1]))
            for delayed in lanes:
                while delayed and delayed[0][0] <= time.monotonic():
                    _, datagram, outlet, receiver = delayed.popleft()
                    outlet.sendto(datagram, receiver)
        for opened in (self.front, *backs.values()):
            opened.close()


def give_up(*_: object) -> None:
    raise AssertionError(f"the check has not ended after {CHECK_SECONDS} s")


def main(*checks: Callable[[Sandbox], str]) -> None:
    """Runs all checks, or those named after the binary's path. Each returns what it measured."""
    by_name = {check.__name__: check for check in checks}
    if len(sys.argv) < 2 or not by_name.keys() >= set(sys.argv[2:]):
        sys.exit(f"usage: {sys.argv[0]} BINARY [{' | '.join(by_name)}]...")
    signal.signal(signal.SIGALRM, give_up)
    for name in sys.argv[2:] or by_name:
        signal.alarm(CHECK_SECONDS)
        started = time.monotonic()
        with Sandbox(Path(sys.argv[1]).resolve()) as sandbox:
            try:
                measured = by_name[name](sandbox)
            except Exception:
                log = sandbox.log.read_text()[-4000:] if sandbox.log.exists() else ""
                print(f"{name} failed. The servers' log ends:\n{log}", file=sys.stderr)
                raise
        print(f"{name}: {measured} ({time.monotonic() - started:.0f} s)", flush=True)
