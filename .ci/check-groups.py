#!/usr/bin/env python3
"""Groups on real collections, with real fetches, judged from the server's query log.

The variable LWPIR_SHARED names a folder with data/packages. The documentation is rustup's.
"""

import csv
import json
import os
import random
import signal
import subprocess
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from statistics import median
from typing import Any

from harness import Sandbox, Server, main, replace_file, require, result_of, wait_for

FileSet = frozenset[str]
LOG = ("--query-log", "queries")


def packages_table() -> Path:
    return Path(os.environ["LWPIR_SHARED"]).resolve() / "data/packages/python-packages.csv"


def read_packages(column: str) -> dict[str, int]:
    with packages_table().open() as table:
        return {row["name"]: int(row[column]) for row in csv.DictReader(table)}


def fetch_command(server: Server, user: str, names: Iterable[str], among: int) -> list[object]:
    own = ("--state", f"{user}.state", "--output", f"{user}/", "--force", "--keep", 0)
    return ["fetch", server.address, "--leakage", f"1/{among}", *own, *names]


def sets_sent(
    sandbox: Sandbox, server: Server, user: str, names: Iterable[str]
) -> dict[str, FileSet]:
    """Fetches every name, and returns the query that the log shows for each."""
    log = sandbox.folder / "queries"
    log.write_text("")
    result_of(sandbox.lwpir(*fetch_command(server, user, names, 8)))
    sets = [frozenset(json.loads(line)["files"]) for line in log.read_text().splitlines()]
    set_of = {name: files for files in sets for name in files}
    require(len(set_of) == sum(map(len, sets)), "a file was in two queries")
    return set_of


def reload(server: Server) -> None:
    before = server.metric("reloads_total")
    server.process.send_signal(signal.SIGHUP)
    wait_for(lambda: server.metric("reloads_total") > before, "the reload")


def best_guess(seen: Mapping[str, Hashable], demand: Mapping[str, int]) -> float:
    """How often a server is right that knows the demand, and sees `seen[name]` of each user."""
    most_wanted: dict[Hashable, int] = defaultdict(int)
    for name, observation in seen.items():
        most_wanted[observation] = max(most_wanted[observation], demand[name])
    return sum(most_wanted.values()) / sum(demand[name] for name in seen)


def documentation(sandbox: Sandbox) -> str:
    """Small pages that have much in common cost less, with their decoys, than one does alone."""
    sysroot = subprocess.check_output(["rustc", "--print", "sysroot"], text=True).strip()
    root = Path(sysroot) / "share/doc/rust/html"
    if not root.is_dir():
        return "left out, because this toolchain has no rust-docs component"
    server = sandbox.serve(root, "--groups")
    listed = result_of(sandbox.lwpir("list", server.address, "--state", "lister"))
    names = random.Random(1).sample([file["name"] for file in listed], 201)

    def fetch(user: str, name: str, among: int, *flags: object) -> Any:
        fetched = result_of(sandbox.fetch(server.address, name, among, user, "--keep", 0, *flags))
        require(
            (sandbox.folder / user).read_bytes() == (root / name).read_bytes(), f"{name} is wrong"
        )
        return fetched

    typical = min(listed, key=lambda file: abs(file["bytes"] - 4370))["name"]
    first = fetch("newcomer", typical, 8)["wire_bytes"]
    narrow, wide = (
        median(fetch(f"among{among}", name, among)["answer_bytes"] for name in names)
        for among in (8, 32)
    )
    measured = f"{len(listed)} files; median answers of {narrow} bytes at 1/8 and {wide} at 1/32; "
    measured += f"a first fetch of {first} bytes"
    require(narrow <= 2000 and wide <= 7000 and first <= 575_000, measured)
    return measured


def packages(sandbox: Sandbox) -> str:
    """Real sizes and real demand, which the server knows."""
    sizes, counts, rng = read_packages("bytes"), read_packages("count"), random.Random(2)
    for name, size in sizes.items():
        replace_file(sandbox.folder / "files" / name, rng.randbytes(size))
    server = sandbox.serve("files", "--groups", "--prior", packages_table(), *LOG)
    set_of = sets_sent(sandbox, server, "user", sizes)
    leakage = best_guess(set_of, counts)
    worst = max(best_guess(dict.fromkeys(files), counts) for files in set(set_of.values()))
    costs = sorted(sum(sizes[other] for other in set_of[name]) / sizes[name] for name in sizes)
    overhead = server.metric("sent_bytes_total") / sum(sizes.values())
    measured = f"leakage {leakage:.3f}, and {worst:.3f} in the worst set; a median cost of "
    measured += f"{median(costs):.1f}, and {costs[len(costs) * 9 // 10]:.1f} at the 90th percentile"
    require(worst <= 0.125 and median(costs) * overhead <= 11.5, measured)
    return measured


def update(sandbox: Sandbox) -> str:
    """An update removes 5% of the packages, adds 5%, and gives 30% new sizes and versions."""
    rng, files = random.Random(3), sandbox.folder / "files"
    # The planner breaks ties at random, so with no two sizes equal, every run has the same groups.
    by_size = sorted((size, name) for name, size in read_packages("bytes").items())
    sizes = {name: size // 100 + rank for rank, (size, name) in enumerate(by_size)}
    shuffled, twentieth = rng.sample(sorted(sizes), len(sizes)), len(sizes) // 21
    added, removed = shuffled[:twentieth], shuffled[twentieth : 2 * twentieth]
    kept = shuffled[2 * twentieth :]

    def file_of(package: str) -> str:
        version = f"{rng.randrange(9)}.{rng.randrange(30)}-{rng.randrange(1, 4)}"
        return f"{package}_{version}{rng.choice(['', '', '+dfsg', '+deb12u1'])}_all.deb"

    old = {package: file_of(package) for package in removed + kept}
    for package, name in old.items():
        replace_file(files / name, rng.randbytes(sizes[package]))
    server = sandbox.serve("files", "--groups", *LOG)
    before = sets_sent(sandbox, server, "returning", old.values())

    new = {package: old[package] for package in kept}
    for package in removed + kept[: 6 * twentieth]:
        (files / old[package]).unlink()
    for package in added + kept[: 6 * twentieth]:
        new[package] = file_of(package)
        replace_file(files / new[package], rng.randbytes(int(sizes[package] * rng.uniform(0.5, 2))))
    reload(server)
    after = sets_sent(sandbox, server, "stateless", new.values())
    seen = {package: (before[old[package]], after[new[package]]) for package in kept}
    leakage = best_guess(seen, dict.fromkeys(kept, 1))

    # All who remember one set react alike, so one command stands for each set's users.
    users_of: dict[FileSet, list[str]] = defaultdict(list)
    for package in kept:
        users_of[before[old[package]]].append(new[package])
    refused = 0
    for names in users_of.values():
        fetch = sandbox.lwpir(*fetch_command(server, "returning", names, 8))
        errors = fetch.communicate()[1]
        require(fetch.returncode == 0 or '"kind":"lost_decoys"' in errors, errors)
        refused += len(names) if fetch.returncode else 0
    measured = f"leakage {leakage:.3f} with no state; {refused / len(kept):.1%} refused with state"
    require(leakage <= 0.125 and refused < 0.02 * len(kept), measured)
    return measured


def growth(sandbox: Sandbox) -> str:
    """A collection grows tenfold, one file at a time."""
    rng, names = random.Random(4), [f"{index:03}" for index in range(400)]

    def add(name: str) -> None:
        replace_file(sandbox.folder / "files" / name, rng.randbytes(int(rng.lognormvariate(7, 1))))

    for name in names[:40]:
        add(name)
    server = sandbox.serve("files", "--groups", *LOG)
    for name in names[40:]:
        add(name)
        reload(server)
    groups = set(sets_sent(sandbox, server, "user", names[:-8]).values())
    measured = f"groups of {min(map(len, groups))} to {max(map(len, groups))} files"
    require(max(map(len, groups)) < 20, measured)
    return measured


if __name__ == "__main__":
    main(documentation, packages, update, growth)
