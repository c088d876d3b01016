#!/usr/bin/env python3
"""Fetches with the default settings through outages, long round trips and a very slow link.

They spend their time waiting, so they all run at once.
"""

import random
import time
from concurrent.futures import ThreadPoolExecutor

from harness import (
    MIB,
    Process,
    Relay,
    Sandbox,
    Server,
    main,
    replace_file,
    require,
    result_of,
    wait_for,
)

FILES = {"small": 20_000, "medium": 200_000, "large": 8 * MIB}


def finish(sandbox: Sandbox, fetch: Process, name: str, client: str) -> None:
    result_of(fetch)
    original = (sandbox.folder / "files" / name).read_bytes()
    require((sandbox.folder / client).read_bytes() == original, f"{client} got a wrong file")


def cut_download(
    sandbox: Sandbox, server: Server, client: str, *flags: object
) -> tuple[Relay, Process]:
    """Starts a fetch, and drops every datagram once a part of its answer has come."""
    relay = sandbox.relay(server.port, loss=0, delay=0.01, seed=0)
    relay.rate = MIB
    fetch = sandbox.fetch(server.through(relay.port), "large", 1, client, *flags)
    partial = sandbox.folder / f"{client}.state/client/partial"
    wait_for(lambda: any(path.stat().st_size > MIB for path in partial.glob("*")), "some answer")
    relay.loss = 1
    return relay, fetch


def outage(sandbox: Sandbox, server: Server) -> str:
    relay, fetch = cut_download(sandbox, server, "patient")
    time.sleep(65)
    relay.loss = 0
    finish(sandbox, fetch, "large", "patient")
    return "an outage of 65 s is ridden out"


def long_timeout(sandbox: Sandbox, server: Server) -> str:
    """QUIC ends the connection after the server's idle time, which is shorter."""
    relay, fetch = cut_download(sandbox, server, "waiter", "--timeout", 60, "--max-outage", 1)
    time.sleep(50)
    relay.loss = 0
    finish(sandbox, fetch, "large", "waiter")
    return "--timeout 60 outlasts 50 s of silence"


def lost_server(sandbox: Sandbox, server: Server) -> str:
    relay, fetch = cut_download(sandbox, server, "quitter", "--max-outage", 5)
    errors = fetch.communicate(timeout=300)[1]
    require("run the same command again" in errors and "the address" not in errors, errors)
    relay.loss = 0
    resumed = result_of(sandbox.fetch(server.through(relay.port), "large", 1, "quitter"))
    require(resumed["wire_bytes"] < resumed["answer_bytes"], "the download started afresh")
    return "giving up names the way on"


def long_round_trip(sandbox: Sandbox, server: Server) -> str:
    relay, started = sandbox.relay(server.port, loss=0, delay=1.25, seed=0), time.monotonic()
    finish(sandbox, sandbox.fetch(server.through(relay.port), "small", 1, "far"), "small", "far")
    return f"20 kB at a round trip of 2.5 s take {time.monotonic() - started:.0f} s"


def slow_link(sandbox: Sandbox, server: Server) -> str:
    relay, started = sandbox.relay(server.port, loss=0, delay=0.05, seed=0), time.monotonic()
    relay.rate, relay.queue_seconds = 3000, 10
    finish(
        sandbox, sandbox.fetch(server.through(relay.port), "medium", 1, "slow"), "medium", "slow"
    )
    return f"200 kB at 3 kB/s behind a queue of 30 kB take {time.monotonic() - started:.0f} s"


def networks(sandbox: Sandbox) -> str:
    for name, size in FILES.items():
        replace_file(sandbox.folder / "files" / name, random.Random(size).randbytes(size))
    server = sandbox.serve("files")
    checks = (outage, long_timeout, lost_server, long_round_trip, slow_link)
    with ThreadPoolExecutor(len(checks)) as pool:
        return "; ".join(pool.map(lambda check: check(sandbox, server), checks))


if __name__ == "__main__":
    main(networks)
