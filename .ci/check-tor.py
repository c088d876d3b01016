#!/usr/bin/env python3
"""Fetches through a private Tor network, which cannot reach the public one.

It needs nginx, openssl, unshare and ip, and the right to make a network namespace. If Tor is not
installed, it unpacks Debian's package, which needs libevent-2.1-7.
"""

import shutil
import time

from gateway import Gateway
from harness import LOOPBACK, Sandbox, main, require, result_of, wait_for
from tor_network import (
    BOOTSTRAP_SECONDS,
    HTTP_PORT,
    SOCKS_PORT,
    Streams,
    TorNetwork,
    leave_the_network,
)
from web import ORIGIN, TLS, Nginx, fill, make_certificate, published, require_failure

SOCKS = f"socks5h://{LOOPBACK}:{SOCKS_PORT}"
HTTP = f"http://{LOOPBACK}:{HTTP_PORT}"
# The collection has so many groups of ten, and a fetch of all its files makes a query for each.
QUERIES = 4


def fetch_exactly(sandbox: Sandbox, address: str, files: dict[str, bytes], *flags: str) -> None:
    own = ("--leakage", "1/8", "--keep", 0, "--ca", "host.ca", "--output", "out/")
    result_of(sandbox.lwpir("fetch", address, *files, *own, *flags))
    for name, content in files.items():
        require((sandbox.folder / "out" / name).read_bytes() == content, f"{name} arrived wrong")
    shutil.rmtree(sandbox.folder / "out")


def read_through_gateway(sandbox: Sandbox, address: str, files: dict[str, bytes]) -> None:
    gateway = Gateway(sandbox, address, "--proxy", SOCKS)
    for name, content in files.items():
        require(gateway.get(name).body == content, f"{name} arrived wrong through the gateway")
    gateway.stop()


def wait_for_site(sandbox: Sandbox, address: str) -> None:
    """An onion service is out of reach until it has published its descriptor."""

    def answers() -> bool:
        process = sandbox.lwpir("list", address, "--ca", "host.ca", "--proxy", SOCKS)
        process.communicate(timeout=300)
        time.sleep(process.returncode)
        return process.returncode == 0

    wait_for(answers, address, BOOTSTRAP_SECONDS)


def circuits(sandbox: Sandbox) -> str:
    """Onion and exit fetches are exact, and each connection has a circuit of its own."""
    contents = fill(sandbox, 10 * QUERIES, 1000, 100_000)
    fingerprint = published(sandbox)["fingerprint"]
    make_certificate(sandbox, "host")
    nginx = Nginx(sandbox, "origin", ORIGIN + TLS % "TLSv1.3")
    onion_host = TorNetwork(sandbox, nginx.port).onion_host
    onion = f"lwpir+http://{fingerprint}@{onion_host}/site"
    by_exit = nginx.tls_address(fingerprint)
    wait_for_site(sandbox, onion)
    wait_for_site(sandbox, by_exit)

    streams = Streams(sandbox)
    used: list[str] = []
    for address, port in ((onion, 80), (by_exit, nginx.tls_port)):
        for proxy in (SOCKS, HTTP):
            fetch_exactly(sandbox, address, contents, "--proxy", proxy)
            new = streams.circuits(port)
            # One more connection gets the catalog, against which the names are checked.
            require(len(new) > QUERIES, f"Tor carried only {len(new)} connections for {proxy}")
            used += new
            require(len(set(used)) == len(used), f"a circuit was shared through {proxy}: {used}")

    # A gateway lives long, but its queries still share no circuit.
    read_through_gateway(sandbox, onion, contents)
    new = streams.circuits(80)
    require(len(new) > QUERIES, f"Tor carried only {len(new)} connections for the gateway")
    used += new
    require(len(set(used)) == len(used), f"the gateway shared a circuit: {used}")

    # This shows that a shared circuit would have been seen.
    fetch_exactly(sandbox, onion, contents, "--proxy", SOCKS.replace("//", "//me:same@"))
    shared = streams.circuits(80)
    require(len(set(shared)) < len(shared), f"one login was given many circuits: {shared}")

    mistyped = onion.replace(onion_host, f"{onion_host[:-7]}a.onion")
    require_failure(sandbox.lwpir("list", mistyped, "--proxy", SOCKS), "not a valid onion address")

    # Nothing listens on port 1, so the fetch fails unless the name goes to Tor.
    sandbox.environment |= {"HTTP_PROXY": f"http://{LOOPBACK}:1", "ALL_PROXY": SOCKS}
    fetch_exactly(sandbox, onion, contents)
    return f"{len(contents)} files came exactly by each way; {len(used)} connections had as many circuits"


if __name__ == "__main__":
    leave_the_network()
    main(circuits)
