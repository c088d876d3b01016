#!/usr/bin/env python3
"""A server under load, kill -9, packet loss, rude clients and large files. Needs aioquic."""

import filecmp
import itertools
import random
import signal
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from harness import LOOPBACK, MIB, Sandbox, main, memory, replace_file, require, result_of, wait_for
from rude_client import HELLO, RudeClient, query_for_everything


def fill(sandbox: Sandbox, count: int, size: int) -> dict[str, bytes]:
    contents = {f"f{index:03}": random.Random(index).randbytes(size) for index in range(count)}
    for name, content in contents.items():
        replace_file(sandbox.folder / "files" / name, content)
    return contents


def crowd(sandbox: Sandbox) -> str:
    """200 clients fetch for a minute, while files are added and replaced."""
    versions = {name: [content] for name, content in fill(sandbox, 256, 64 << 10).items()}
    server, names, end = sandbox.serve("files"), list(versions), time.monotonic() + 60

    def client(index: int) -> int:
        rng, fetches = random.Random(index), 0
        while time.monotonic() < end:
            name = rng.choice(names)
            content = sandbox.fetched(server.address, name, 8, f"client{index}")
            require(content in versions[name], f"{name} arrived wrong")
            fetches += 1
        return fetches

    rng, resident = random.Random(1), []
    with ThreadPoolExecutor(200) as pool:
        clients = [pool.submit(client, index) for index in range(200)]
        for turn in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
            name, size = rng.choice(names), (64 << 10) + (turn if turn % 4 == 0 else 0)
            versions[name].append(rng.randbytes(size))
            replace_file(sandbox.folder / "files" / name, versions[name][-1])
            replace_file(sandbox.folder / "files" / f"added{turn}", rng.randbytes(1000))
            server.process.send_signal(signal.SIGHUP)
            time.sleep(1)
            resident.append(memory(server.process, "VmRSS") / MIB)
        fetches = sum(client.result() for client in clients)
    third, reloads = len(resident) // 3, server.metric("reloads_total")
    middle, last = (statistics.median(resident[third * n : third * (n + 1)]) for n in (1, 2))
    measured = f"{fetches} fetches, {reloads} reloads, {middle:.0f} MiB and then {last:.0f} MiB"
    measured += f"; {1000 * server.cpu_seconds() / fetches:.1f} ms of server CPU a fetch"
    # The allocator's arenas still fill at this point, by up to a tenth from one third to the next.
    require(reloads >= 20 and last <= 1.25 * middle + 8, measured)
    return measured


def is_within(content: bytes, original: bytes, distortion: float) -> bool:
    wrong_bits = (int.from_bytes(content) ^ int.from_bytes(original)).bit_count()
    return len(content) == len(original) and wrong_bits <= distortion * 8 * len(original)


def kills(sandbox: Sandbox) -> str:
    """The server, a client or `prepare` is killed at a random moment, 100 times."""
    size, rng, queries = 3 * MIB // 2, random.Random(2), sandbox.folder / "queries"
    contents = fill(sandbox, 8, size)
    flags = ("--query-log", queries)
    server = sandbox.serve("files", *flags)
    started = time.monotonic()
    sandbox.fetched(server.address, "f000", 4, "first", "--distortion", 0.1)
    span, cut_short = time.monotonic() - started, 0
    for turn in range(100):
        victim = ("server", "client", "prepare")[turn % 3]
        distortion = 0 if turn % 2 and victim != "prepare" else 0.1
        name, client = rng.choice(list(contents)), f"client{turn}"
        # New content gives the cache something to write.
        contents[name] = rng.randbytes(size)
        replace_file(sandbox.folder / "files" / name, contents[name])
        queries.write_text("")
        fetch = (server.address, name, 4, client, "--distortion", distortion)
        if victim == "prepare":
            running = sandbox.lwpir("prepare", "files", "--distortion", distortion)
        else:
            running = sandbox.fetch(*fetch, "--timeout", 0.5)
        time.sleep(span * rng.random() ** 2)
        # The moment follows the machine's speed, so that about three kills in four hit work.
        is_running = running.poll() is None
        span, cut_short = span * (1.1 if is_running else 0.75), cut_short + is_running
        if victim == "server":
            server.process.kill()
            server.process.wait()
            server = sandbox.serve("files", *flags, port=server.port)
        else:
            running.kill()
        running.communicate()

        output = sandbox.folder / client
        left = output.read_bytes() if output.exists() else contents[name]
        for content in (left, sandbox.fetched(*fetch)):
            require(is_within(content, contents[name], distortion), f"kill {turn} damaged a file")
        require(len(set(queries.read_text().splitlines())) == 1, f"kill {turn} changed the query")
        output.unlink()
    require("damaged" not in sandbox.log.read_text(), "a kill damaged the cache")
    require(cut_short >= 50, f"only {cut_short} kills came during the work")
    return f"100 kills, {cut_short} of them during the work"


def bad_network(sandbox: Sandbox) -> str:
    """Each direction loses 5% of the datagrams, and delays the rest by 100 ms."""
    contents, server = fill(sandbox, 8, 64 << 10), sandbox.serve("files")
    relays = [sandbox.relay(server.port, loss=0.05, delay=0.1, seed=seed) for seed in range(4)]
    with ThreadPoolExecutor() as pool:
        addresses = [server.through(relay.port) for relay in relays]
        copies = pool.map(lambda at: sandbox.fetched(at, "f003", 4, f"via{at[-5:]}"), addresses)
        require(list(copies) == [contents["f003"]] * len(relays), "a file arrived wrong")
    dropped, seen = sum(relay.dropped for relay in relays), sum(relay.seen for relay in relays)
    require(dropped > 0, "the relay dropped nothing")
    return f"4 fetches of 256 KiB, with {dropped} of {seen} datagrams lost"


def send_noise(port: int, rng: random.Random) -> None:
    quic_initial = b"\xc0\x00\x00\x00\x01\x08"
    with socket.socket(type=socket.SOCK_DGRAM) as noise:
        for _ in range(10_000):
            for datagram in (
                rng.randbytes(rng.randrange(1400)),
                quic_initial + rng.randbytes(1200),
            ):
                noise.sendto(datagram, (LOOPBACK, port))


def rude_clients(sandbox: Sandbox) -> str:
    """Rude clients fill every default limit. Honest ones are served, in under 512 MiB."""
    contents, rng = fill(sandbox, 8, 4 * MIB), random.Random(3)
    # Without the timeout, all that the clients leave behind piles up, however slow this script is.
    server = sandbox.serve("files", "--idle-timeout", 600)
    # The honest client's own address is among them.
    sources = itertools.cycle([LOOPBACK, "127.0.0.2", "127.0.0.3"])

    def bad_requests(client: RudeClient) -> None:
        query = query_for_everything(client.ask(HELLO))
        for request in (query[: rng.randrange(len(query))], query[:3] + rng.randbytes(500)):
            require(client.ask(request) == b"\x05\x00\x01", "garbage was not refused as such")

    def oversized_request(client: RudeClient) -> None:
        require(client.ask(bytes(300 << 10))[1:3] == b"\x00\x02", "no typed refusal")

    def unread_answer(client: RudeClient) -> None:
        client.send(query_for_everything(client.ask(HELLO)))
        client.run_until(lambda: bool(client.reply))

    def unfinished_request(client: RudeClient) -> None:
        client.send(bytes(250 << 10), end=False)
        client.run_for(rounds=40)

    send_noise(server.port, rng)
    waves = [
        (50, bad_requests),
        (5, oversized_request),
        (1100, lambda client: None),
        (150, unfinished_request),
        (400, unread_answer),
    ]
    for count, misbehave in waves:
        for _ in range(count):
            client = RudeClient(server.port, next(sources))
            if client.is_admitted:
                misbehave(client)
            client.vanish()
        held = (server.metric("open_connections"), server.metric("open_answers"))
        content = sandbox.fetched(server.address, "f001", 2, "honest")
        require(content == contents["f001"], "a file arrived wrong")
    peak = memory(server.process, "VmHWM") / MIB
    measured = f"{held[0]} connections and {held[1]} answers held, in at most {peak:.0f} MiB"
    require(held[0] >= 1000 and held[1] >= 220 and peak < 512, measured)
    return measured


def large_file(sandbox: Sandbox) -> str:
    """Neither end's memory grows with the size of a file."""
    piece, large = random.Random(4).randbytes(MIB - 8), sandbox.folder / "files/a"
    large.parent.mkdir()
    with large.open("wb") as file:
        file.writelines(index.to_bytes(8) + piece for index in range(1024))
    large.with_name("b").hardlink_to(large)
    server, peaks = sandbox.serve("files"), [0]
    client = sandbox.fetch(server.address, "a", 2, "copy")

    def has_ended() -> bool:
        peaks.append(memory(client, "VmHWM"))
        return client.poll() is not None

    wait_for(has_ended, "the fetch", seconds=600)
    require(result_of(client)["files"] == 2, "the query had no decoy")
    require(filecmp.cmp(large, sandbox.folder / "copy", shallow=False), "the file arrived wrong")
    of_server, of_client = memory(server.process, "VmHWM") / MIB, max(peaks) / MIB
    measured = (
        f"1 GiB among 2, with {of_server:.0f} MiB in the server, {of_client:.0f} in the client"
    )
    measured += f"; {server.cpu_seconds() / 2:.1f} s of server CPU a GiB"
    require(of_server < 200 and 0 < of_client < 200, measured)
    return measured


if __name__ == "__main__":
    main(crowd, kills, bad_network, rude_clients, large_file)
