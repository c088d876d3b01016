"""Sites of records on nginx, judged from its log. `words` needs LWPIR_SHARED."""

import hashlib
import os
import random
import socket
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from harness import LOOPBACK, Sandbox, free_port, main, require, result_of, wait_for
from stores import is_listening
from web import ORIGIN, Nginx, require_failure

LOG = "log_format ranges '$request|$http_range|$status|$request_length';"


class Site:
    def __init__(self, sandbox: Sandbox, *arguments: object) -> None:
        self.sandbox = sandbox
        self.published = result_of(sandbox.lwpir("publish-records", *arguments))
        self.host = Nginx(sandbox, "host", f"{ORIGIN} access_log host.log ranges;", LOG)
        self.address = self.host.address(self.published["fingerprint"])

    def line(self, keys: Iterable[str], *flags: object) -> tuple[object, ...]:
        return ("lookup", self.address, "--leakage", "1/8", *flags, "--", *keys)

    def lookup(self, keys: Iterable[str], *flags: object) -> list[Any]:
        found = result_of(self.sandbox.lwpir(*self.line(keys, *flags)))
        return found if isinstance(found, list) else [found]


def prefix_of(key: str, bits: int) -> str:
    folded = unicodedata.normalize("NFC", key.lower().replace("ς", "σ"))
    return f"{int.from_bytes(hashlib.sha256(folded.encode()).digest()):0256b}"[:bits]


def words(sandbox: Sandbox) -> str:
    """A host that knows the counts guesses the most wanted of the words that leave one log."""
    file = Path(os.environ["LWPIR_SHARED"], "data/word-counts/en_50k.txt").resolve()
    counts = {word: int(count) for word, count in map(str.split, file.read_text().splitlines())}
    site = Site(sandbox, file, "site", "--prior", file)

    # This only suggests which words to ask for together. It also leaves every page kept.
    suggested = defaultdict(list)
    for found in site.lookup(counts):
        suggested[prefix_of(found["key"], found["bits"])].append(found["key"])
    site.host.requests()

    by_log: dict[tuple[str, ...], list[str]] = {}
    for keys in suggested.values():
        for found in site.lookup(keys):
            expected = [{"key": found["key"], "value": str(counts[found["key"]])}]
            require(found["records"] == expected, f"a wrong result: {found}")
        log = tuple(site.host.requests())
        # So each of these words needs this very request, or in the head none.
        require(len(log) <= 2, f"{len(keys)} words needed more than the index and a block: {log}")
        by_log.setdefault(log, []).extend(keys)
    require(sum(map(len, by_log.values())) == len(counts), "a word was left out")

    demands = [[counts[key] for key in keys] for keys in by_log.values()]
    worst = max(max(demand) / sum(demand) for demand in demands)
    overall = sum(map(max, demands)) / sum(counts.values())
    head = sum(len(keys) for log, keys in by_log.items() if len(log) == 1)
    median = statistics.median(len(keys) for log, keys in by_log.items() if len(log) == 2)
    require(worst <= 0.125, f"the host guesses {worst} in one group")
    require(head == site.published["head"] <= 3000, f"the head has {head} records")
    require(max(median, site.published["median_group"]) <= 250, f"the median group has {median}")
    require(abs(overall - site.published["leakage"]) < 1e-4, f"the leakage is {overall}")

    rng = random.Random(1)
    for log, keys in rng.sample([item for item in by_log.items() if len(item[0]) == 2], 5):
        bits = site.lookup(keys[:1])[0]["bits"]
        site.host.requests()
        absent = (f"absent {number}" for number in range(10**6))
        neighbour = next(key for key in absent if prefix_of(key, bits) == prefix_of(keys[0], bits))
        for key in (*rng.sample(keys, 3), neighbour):
            site.lookup([key])
            require(tuple(site.host.requests()) == log, f"{key!r} alone leaves another log")
    return (
        f"guessed {overall:.3f} overall and {worst:.4f} at worst, against "
        f"{site.published['prefix_leakage']:.3f} for a fixed prefix; {len(by_log) - 1} groups, "
        f"{site.published['median_group']} keys in the median one, a head of {head} "
        f"({site.published['head_bytes']} bytes)"
    )


def write_version(sandbox: Sandbox, version: int) -> None:
    rng = random.Random(version)
    lines = (f"key{number}:{version} {rng.randbytes(200).hex()}\n" for number in range(10_000))
    (sandbox.folder / "records").write_text("".join(lines))


def kills(sandbox: Sandbox) -> str:
    """A publisher that is killed while it writes leaves one whole version, and its work counts."""
    write_version(sandbox, 0)
    site = Site(sandbox, "records", "site")
    keys = [f"key{number}" for number in range(0, 10_000, 100)]
    halfway = 0
    for version in range(1, 6):
        write_version(sandbox, version)
        files = len(list(sandbox.folder.glob("site/data/*/*")))
        publisher = sandbox.lwpir("publish-records", "records", "site")
        wait_for(
            lambda: len(list(sandbox.folder.glob("site/data/*/*"))) > files + version,  # noqa: B023
            "the first new files",
        )
        publisher.kill()
        publisher.wait()
        seen = {int(found["records"][0]["value"].split()[0]) for found in site.lookup(keys)}
        require(seen in ({version - 1}, {version}), f"a reader met the versions {seen}")
        halfway += seen == {version - 1}

        rest = result_of(sandbox.lwpir("publish-records", "records", "site", "--grace", 0))
        require(rest["written_bytes"] < rest["site_bytes"], "the killed run's work was lost")
        left = [path for path in sandbox.folder.glob("site/**/*") if path.is_file()]
        require(len(left) == rest["site_files"] + 1, "the killed run has left files behind")
    return f"5 updates were killed, {halfway} of them before their index"


def proxy(sandbox: Sandbox) -> str:
    """A lookup goes through its proxy, or nowhere."""
    (sandbox.folder / "records").write_text("a:1\n")
    site = Site(sandbox, "records", "site")
    port = free_port(socket.SOCK_STREAM)
    flags = ("--proxy", f"socks5h://{LOOPBACK}:{port}")
    require_failure(sandbox.lwpir(*site.line(["a"], *flags)), "proxy")
    require(not site.host.requests(), "the client went round its proxy")
    sandbox.start("microsocks", "-i", LOOPBACK, "-p", port, logged=True)
    wait_for(lambda: is_listening(port), "microsocks")
    require(site.lookup(["a"], *flags)[0]["records"], "the key was not found")
    return "a lookup works through microsocks, and fails without it"


if __name__ == "__main__":
    main(words, kills, proxy)
