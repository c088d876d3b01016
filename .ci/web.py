"""What the checks of static sites share: a collection, and real servers and proxies on loopback."""

import random
import socket
import urllib.request
from pathlib import Path
from typing import Any

from harness import (
    LOOPBACK,
    Process,
    Sandbox,
    free_port,
    replace_file,
    require,
    result_of,
    wait_for,
)
from stores import is_listening

NGINX = """
daemon off; master_process off; pid %(name)s.pid;
events {}
http {
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    scgi_temp_path temp; uwsgi_temp_path temp;
    log_format all '$request|$status|$request_length|$connection_requests|$ssl_session_reused|'
                   '$ssl_cipher|$http_host|$http_user_agent|$http_cookie|$http_if_none_match';
    access_log %(name)s.log all;
    %(http)s
    server {
        listen %(listen)s;
        location = /end-of-log { return 204; }
        %(server)s
    }
}
"""
# The two `location` blocks are those of docs/sites.md.
ORIGIN = """
root .;
location /site/      { add_header Cache-Control "no-cache"; }
location /site/data/ { add_header Cache-Control "public, max-age=31536000, immutable"; }
"""
TLS = """
ssl_certificate host.pem; ssl_certificate_key host.key; ssl_protocols %s;
ssl_session_cache shared:sessions:1m; ssl_session_tickets on;
"""


def fill(sandbox: Sandbox, count: int, least: int, most: int) -> dict[str, bytes]:
    """Makes a collection of random files in `files`."""
    rng = random.Random(count)
    contents = {f"{n:04}": rng.randbytes(rng.randint(least, most)) for n in range(count)}
    for name, content in contents.items():
        replace_file(sandbox.folder / "files" / name, content)
    return contents


def published(sandbox: Sandbox, *flags: object) -> Any:
    return result_of(sandbox.lwpir("publish", "files", "site", *flags))


def require_failure(process: Process, words: str) -> None:
    errors = process.communicate(timeout=300)[1]
    require(process.returncode == 1 and words in errors, f"expected {words!r}, and got {errors!r}")


def without_proxy() -> urllib.request.OpenerDirector:
    return urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Nginx:
    """It answers without TLS at `port`, and with it at `tls_port` if `server` has a certificate."""

    def __init__(self, sandbox: Sandbox, name: str, server: str = ORIGIN, http: str = "") -> None:
        self.port = self.tls_port = free_port(socket.SOCK_STREAM)
        listen = f"{LOOPBACK}:{self.port}"
        if "ssl_certificate" in server:
            while self.tls_port == self.port:
                self.tls_port = free_port(socket.SOCK_STREAM)
            listen += f"; listen {LOOPBACK}:{self.tls_port} ssl"
        settings = {"name": name, "listen": listen, "server": server, "http": http}
        (sandbox.folder / f"{name}.conf").write_text(NGINX % settings)
        sandbox.start(
            "nginx", "-p", sandbox.folder, "-c", f"{name}.conf", "-e", "stderr", logged=True
        )
        wait_for((sandbox.folder / f"{name}.pid").exists, "nginx")
        self.log: Path = sandbox.folder / f"{name}.log"

    def address(self, fingerprint: str) -> str:
        return f"lwpir+http://{fingerprint}@{LOOPBACK}:{self.port}/site"

    def tls_address(self, fingerprint: str) -> str:
        return f"lwpir+https://{fingerprint}@localhost:{self.tls_port}/site"

    def requests(self) -> list[str]:
        """The lines of its log since the last call."""
        # It has one thread, so it has logged all earlier requests when it answers this one.
        without_proxy().open(f"http://{LOOPBACK}:{self.port}/end-of-log", timeout=60).close()
        wait_for(lambda: "/end-of-log" in self.log.read_text(), "nginx's log")
        lines = self.log.read_text().splitlines()
        self.log.write_text("")
        return [line for line in lines if "/end-of-log" not in line]

    def paths(self) -> list[str]:
        return [line.split()[1].lstrip("/") for line in self.requests()]


def make_certificate(sandbox: Sandbox, name: str) -> None:
    """Writes a CA to `NAME.ca`, and its certificate for localhost to `NAME.pem` and `NAME.key`."""
    new = ("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "group:P-256", "-nodes")
    authority = ("-subj", f"/CN={name} CA", "-keyout", f"{name}.ca.key", "-out", f"{name}.ca")
    host = (
        *("-subj", "/CN=localhost", "-keyout", f"{name}.key", "-out", f"{name}.pem"),
        *("-CA", f"{name}.ca", "-CAkey", f"{name}.ca.key"),
        *("-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE"),
    )
    for flags in (authority, host):
        process = sandbox.start(*new, *flags)
        errors = process.communicate()[1]
        require(process.returncode == 0, f"openssl failed: {errors}")


def start_microsocks(sandbox: Sandbox, *flags: str) -> int:
    port = free_port(socket.SOCK_STREAM)
    sandbox.start("microsocks", "-i", LOOPBACK, "-p", port, *flags, logged=True)
    wait_for(lambda: is_listening(port), "microsocks")
    return port


def start_tinyproxy(sandbox: Sandbox, user: str, password: str) -> int:
    port = free_port(socket.SOCK_STREAM)
    settings = f"Port {port}\nListen {LOOPBACK}\nTimeout 60\nLogLevel Error\n"
    (sandbox.folder / "tinyproxy.conf").write_text(f"{settings}BasicAuth {user} {password}\n")
    sandbox.start("tinyproxy", "-d", "-c", "tinyproxy.conf", logged=True)
    wait_for(lambda: is_listening(port), "tinyproxy")
    return port
