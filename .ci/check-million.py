#!/usr/bin/env python3
"""A million files against a thousand: start, memory, and a fetch with a cached catalog."""

import os
import random
import signal
import time
from pathlib import Path
from statistics import median

from harness import MIB, Sandbox, Server, main, memory, require, result_of, wait_for

WANTED = "shelf-000/item-000123.bin"


def fill(root: Path, files: int) -> None:
    """The files are sparse: each has an inode and a size, and takes no block."""
    rng = random.Random(1)
    for index in range(files):
        shelf = f"{root}/shelf-{index // 1000:03}"
        if index % 1000 == 0:
            os.makedirs(shelf)
        file = os.open(f"{shelf}/item-{index:06}.bin", os.O_CREAT | os.O_WRONLY)
        os.ftruncate(file, rng.randrange(1000, 9000))
        os.close(file)


def timed_start(sandbox: Sandbox, collection: str, *flags: object) -> tuple[Server, float]:
    started = time.monotonic()
    server = sandbox.serve(collection, "--state", f"{collection}.server", *flags)
    return server, time.monotonic() - started


def timed_fetch(sandbox: Sandbox, server: Server) -> tuple[float, int]:
    started = time.monotonic()
    result = result_of(sandbox.fetch(server.address, WANTED, 8, f"client{server.port}"))
    return time.monotonic() - started, result["wire_bytes"]


def million(sandbox: Sandbox) -> str:
    fill(sandbox.folder / "few", 1000)
    fill(sandbox.folder / "many", 1_000_000)
    first, start = timed_start(sandbox, "many")
    first.process.terminate()
    first.process.wait()
    (many, restart), (few, _) = timed_start(sandbox, "many"), timed_start(sandbox, "few")
    # Names and sizes come from the folders, so only the file that shows the measure is read.
    read = int(Path(f"/proc/{many.process.pid}/io").read_text().split()[1])
    # The catalog's base is read too, and is all that the cache holds so far.
    base = sum(
        entry.stat().st_size for entry in sandbox.folder.glob("many.server/*/cache/entries/*")
    )
    require(read < base + MIB, f"the restart read {read} bytes")

    _, catalog_bytes = timed_fetch(sandbox, many)
    timed_fetch(sandbox, few)
    turns = [[timed_fetch(sandbox, server) for server in (few, many)] for _ in range(21)]
    seconds = [median(turn[side][0] for turn in turns) for side in (0, 1)]
    wire = [min(turn[side][1] for turn in turns) for side in (0, 1)]
    resident = memory(many.process, "VmRSS") // 1_000_000

    def reload_with(files: int) -> None:
        (sandbox.folder / f"many/added-{files}").touch()
        many.process.send_signal(signal.SIGHUP)
        wait_for(lambda: many.metric("files") == files, "the reload")

    for files in range(1_000_001, 1_000_004):
        reload_with(files)
    peak = memory(many.process, "VmHWM") // 1_000_000
    measured = (
        f"start {start:.1f} s, restart {restart:.1f} s; {resident} bytes a file, and {peak} at the "
        f"peak of three reloads; first fetch {catalog_bytes} bytes; later fetches {wire[1]} bytes "
        f"and {1000 * seconds[1]:.1f} ms, against {wire[0]} and {1000 * seconds[0]:.1f} with a "
        "thousand files"
    )
    # QUIC's acknowledgements and padding vary by a few bytes from one connection to the next.
    require(peak <= 400 and wire[1] <= wire[0] + 100 and seconds[1] <= 20 * seconds[0], measured)
    return measured


def million_in_groups(sandbox: Sandbox) -> str:
    fill(sandbox.folder / "many", 1_000_000)
    first, start = timed_start(sandbox, "many", "--groups")
    first.process.terminate()
    first.process.wait()
    many, restart = timed_start(sandbox, "many", "--groups")
    _, catalog_bytes = timed_fetch(sandbox, many)
    seconds = median(timed_fetch(sandbox, many)[0] for _ in range(11))
    (sandbox.folder / "many/added").touch()
    many.process.send_signal(signal.SIGHUP)
    wait_for(lambda: many.metric("files") == 1_000_001, "the reload")
    resident, peak = (memory(many.process, field) // 1_000_000 for field in ("VmRSS", "VmHWM"))
    measured = (
        f"start {start:.1f} s, restart {restart:.1f} s; {resident} bytes a file, and {peak} at the "
        f"peak of a reload; first fetch {catalog_bytes} bytes; later ones {1000 * seconds:.0f} ms"
    )
    require(many.ready["groups"] == 100_000 and peak <= 600, measured)
    return measured


if __name__ == "__main__":
    main(million, million_in_groups)
