"""Real S3 servers on loopback, and a proxy in front of them that records, delays and fails."""

import http.client
import itertools
import json
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from harness import LOOPBACK, Sandbox, Server, free_port, replace_file, require, wait_for

TEST_CREDENTIAL = "lwpir-test"


class Store(Protocol):
    port: int

    def create(self, bucket: str) -> None: ...

    def put(self, bucket: str, key: str, content: bytes) -> None: ...

    def cached_bytes(self, bucket: str) -> int: ...


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class S3sFs:
    """s3s-fs, which keeps each object as a plain file."""

    def __init__(self, sandbox: Sandbox) -> None:
        self.root: Path = sandbox.folder / "s3"
        self.port = free_port(socket.SOCK_STREAM)
        self.root.mkdir()
        keys = ("--access-key", TEST_CREDENTIAL, "--secret-key", TEST_CREDENTIAL)
        sandbox.start("s3s-fs", "--host", LOOPBACK, "--port", self.port, *keys, "s3", logged=True)
        wait_for(lambda: is_listening(self.port), "s3s-fs")

    def open_to_all(self, sandbox: Sandbox) -> int:
        """The port of a second server on the same objects, which needs no credentials."""
        port = free_port(socket.SOCK_STREAM)
        sandbox.start("s3s-fs", "--host", LOOPBACK, "--port", port, "s3", logged=True)
        wait_for(lambda: is_listening(port), "s3s-fs")
        return port

    def create(self, bucket: str) -> None:
        (self.root / bucket).mkdir()

    def put(self, bucket: str, key: str, content: bytes) -> None:
        replace_file(self.root / bucket / key, content)

    def cached_bytes(self, bucket: str) -> int:
        entries = (self.root / bucket / ".lwpir-cache").iterdir()
        return sum(entry.stat().st_size for entry in entries)


class SeaweedFs:
    """SeaweedFS. It checks the servers' signatures, and takes our own requests unsigned."""

    def __init__(self, sandbox: Sandbox) -> None:
        keys = {"accessKey": TEST_CREDENTIAL, "secretKey": TEST_CREDENTIAL}
        rights = ["Admin", "Read", "List", "Write"]
        identities = [
            {"name": "lwpir", "credentials": [keys], "actions": rights},
            {"name": "anonymous", "actions": rights},
        ]
        (sandbox.folder / "s3.json").write_text(json.dumps({"identities": identities}))
        (sandbox.folder / "seaweed").mkdir()
        parts = ("master", "volume", "filer", "s3")
        flags = [f"{part}.port{protocol}" for part in parts for protocol in ("", ".grpc")]
        ports: set[int] = set()
        while len(ports) < len(flags):
            ports.add(free_port(socket.SOCK_STREAM))
        settings: dict[str, object] = dict(zip(flags, ports, strict=True))
        self.port = int(str(settings["s3.port"]))
        settings |= {
            "ip": LOOPBACK,
            "ip.bind": LOOPBACK,
            "master.telemetry": "false",
            "s3.port.iceberg": 0,
            "dir": "seaweed",
            "s3.config": "s3.json",
            "filer.localSocket": "filer.sock",
            "s3.localSocket": "s3.sock",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 100,
            "volume.minFreeSpace": "10MiB",
        }
        words = (f"-{flag}={value}" for flag, value in settings.items())
        sandbox.start("weed", "server", "-s3", *words, logged=True)
        wait_for(lambda: is_listening(self.port), "SeaweedFS")

    def request(self, method: str, target: str, content: bytes = b"") -> bytes:
        connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=60)
        connection.request(method, target, content)
        reply = connection.getresponse()
        body = reply.read()
        connection.close()
        require(reply.status == 200, f"SeaweedFS answered {method} {target} with {body!r}")
        return body

    def create(self, bucket: str) -> None:
        self.request("PUT", f"/{bucket}")

    def put(self, bucket: str, key: str, content: bytes) -> None:
        self.request("PUT", quote(f"/{bucket}/{key}"), content)

    def cached_bytes(self, bucket: str) -> int:
        page = self.request("GET", f"/{bucket}?list-type=2&prefix=.lwpir-cache/")
        return sum(int(size) for size in re.findall(rb"<Size>(\d+)</Size>", page))


class Proxy(ThreadingHTTPServer):
    # A scan opens 32 connections at once.
    request_queue_size = 128


class Uplink:
    """A link that all uploads share."""

    def __init__(self, megabits_a_second: float) -> None:
        self.bytes_a_second = megabits_a_second * 1e6 / 8
        self.lock = threading.Lock()
        self.free_at = 0.0

    def read(self, request: BaseHTTPRequestHandler, length: int) -> bytes:
        body = bytearray()
        while len(body) < length and (part := request.rfile.read(min(1 << 16, length - len(body)))):
            body += part
            with self.lock:
                self.free_at = max(self.free_at, time.monotonic()) + len(part) / self.bytes_a_second
                arrival = self.free_at
            time.sleep(max(0, arrival - time.monotonic()))
        return bytes(body)


class Bucket:
    """A new bucket in `store`, behind a proxy that records each request and fails every so many."""

    numbers = itertools.count()

    def __init__(self, sandbox: Sandbox, store: Store, fail_every: int | None) -> None:
        self.sandbox, self.store, self.name = sandbox, store, f"bucket{next(self.numbers)}"
        self.url = f"s3://{self.name}/pub"
        self.requests: list[str] = []
        self.failures, self.fail_every, self.turns = 0, fail_every, itertools.count(1)
        self.delay = 0.0
        self.uplink: Uplink | None = None
        # Makes the store look like one that lacks ListObjectsV2.
        self.drops_tokens = False
        store.create(self.name)

        methods = {
            f"do_{name}": lambda request: self.forward(request)
            for name in ("GET", "HEAD", "PUT", "POST", "DELETE")
        }
        quiet = {"log_message": lambda *_: None}
        proxy = Proxy((LOOPBACK, 0), type("Handler", (BaseHTTPRequestHandler,), methods | quiet))
        threading.Thread(target=proxy.serve_forever).start()
        sandbox.callback(proxy.server_close)
        sandbox.callback(proxy.shutdown)
        # With static credentials and an endpoint, nothing ever asks a metadata address.
        sandbox.environment |= {
            "AWS_ACCESS_KEY_ID": TEST_CREDENTIAL,
            "AWS_SECRET_ACCESS_KEY": TEST_CREDENTIAL,
            "AWS_ENDPOINT": f"http://{LOOPBACK}:{proxy.server_port}",
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": "test",
        }
        sandbox.start(
            "openssl", "genpkey", "-algorithm", "ed25519", "-out", "key.pem"
        ).communicate()

    def forward(self, request: BaseHTTPRequestHandler) -> None:
        length = int(request.headers.get("Content-Length", 0))
        body = self.uplink.read(request, length) if self.uplink else request.rfile.read(length)
        if len(body) < length:
            return  # The sender has given up.
        self.requests.append(f"{request.command} {request.path}")
        time.sleep(self.delay)
        if self.fail_every and next(self.turns) % self.fail_every == 0:
            self.failures += 1
            request.send_error(503)
            return
        store = http.client.HTTPConnection(LOOPBACK, self.store.port, timeout=60)
        store.request(request.command, request.path, body, dict(request.headers))
        reply = store.getresponse()
        content = reply.read()
        store.close()
        if self.drops_tokens:
            content = content.replace(b"NextContinuationToken>", b"SomeOtherElementsName>")
        try:
            request.send_response_only(reply.status)
            for name, value in reply.getheaders():
                if name.lower() != "transfer-encoding":
                    request.send_header(name, value)
            request.end_headers()
            request.wfile.write(content)
        except ConnectionError:
            pass  # The replica was killed.

    def put(self, name: str, content: bytes) -> bytes:
        self.store.put(self.name, f"pub/{name}", content)
        return content

    def replica(self, *flags: object) -> Server:
        return self.sandbox.serve(self.url, "--key", "key.pem", *flags)

    def cached_bytes(self) -> int:
        return self.store.cached_bytes(self.name)
