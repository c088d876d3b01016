#!/usr/bin/env python3
"""Debian's Python packages with their dependencies, fetched for real and judged from the logs.

The variable LWPIR_SHARED names a folder with data/packages, which has the downloads of 2,030
packages. The collection is those, and every other `python3-` package that they depend on. Sizes and
dependencies come from apt's index. Python itself and the system's libraries are left out: nearly
every task has them, so they would make all costs look small.

A task is one of the counted packages with all that it depends on, directly or not. Its cost is the
answer's bytes over the task's own. The targets are for the median over tasks. The median over
installs, in which a task counts by its downloads, is only reported.
"""

import csv
import json
import os
import random
import re
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles
from typing import Any

from harness import Sandbox, Server, main, require, result_of
from web import Nginx, published

SCALE = 20
LEAKAGE = 1 / 8
MAX_COST_WITH_COMMON_KEPT = 7
MAX_FIRST_COST = 9
MAX_SITE_SIZE = 3
FLAGS = ("--needs", "needs.csv", "--prior", "prior.csv")


@dataclass
class Packages:
    sizes: dict[str, int]
    counts: dict[str, int]
    # Each package, and all that it needs.
    tasks: dict[str, set[str]]

    def bytes_of(self, names: Iterable[str]) -> int:
        return sum(self.sizes[name] for name in names)

    def median_over_installs(self, costs: Mapping[str, float]) -> float:
        left = sum(self.counts[name] for name in costs) / 2
        for name in sorted(costs, key=costs.__getitem__):
            left -= self.counts[name]
            if left <= 0:
                break
        return costs[name]


def apt_index(sandbox: Sandbox) -> str:
    """If the system has no lists, they are downloaded into the sandbox, which needs no root."""
    index = subprocess.check_output(["apt-cache", "dumpavail"], text=True)
    if "\nPackage: python3-acme\n" in index:
        return index
    lists = sandbox.folder / "apt"
    (lists / "partial").mkdir(parents=True)
    own = ["-o", f"Dir::State::Lists={lists}", "-o", f"Dir::Cache={lists}"]
    subprocess.run(["apt-get", "update", "-qq", *own], check=True)
    return subprocess.check_output(["apt-cache", "dumpavail", *own], text=True)


def python_packages(index: str) -> dict[str, str]:
    """Each one's entry in the index."""
    entries = re.finditer(r"^Package: (python3-\S+)\n(?:.+\n)*", index, re.MULTILINE)
    return {entry[1]: entry[0] for entry in entries}


def field(entry: str, name: str) -> str:
    return ",".join(re.findall(f"^{name}: (.*)", entry, re.MULTILINE))


def dependencies(entry: str) -> set[str]:
    """Of several alternatives, apt installs the first."""
    return set(re.findall(r"(?:^|,) *([a-z0-9+.-]+)", field(entry, "(?:Pre-)?Depends")))


def task_of(name: str, direct: Mapping[str, set[str]]) -> set[str]:
    task = {name}
    waiting = [name]
    while waiting:
        new = direct[waiting.pop()] - task
        task |= new
        waiting += new
    return task


def write_collection(sandbox: Sandbox) -> Packages:
    table = Path(os.environ["LWPIR_SHARED"]) / "data/packages/python-packages.csv"
    rows = list(csv.DictReader(table.read_text().splitlines()))
    entries = python_packages(apt_index(sandbox))
    counts = {row["name"]: int(row["count"]) for row in rows if row["name"] in entries}
    require(len(counts) > 0.9 * len(rows), f"apt's index has only {len(counts)} of the packages")
    direct = {name: dependencies(entry) & entries.keys() for name, entry in entries.items()}
    names = sorted({need for name in counts for need in task_of(name, direct)})
    sizes = {name: int(field(entries[name], "Size")) // SCALE for name in names}

    rng = random.Random(1)
    (sandbox.folder / "files").mkdir()
    for name, size in sizes.items():
        (sandbox.folder / "files" / name).write_bytes(rng.randbytes(size))
    needs = (f"{name},{need}\n" for name in names for need in sorted(direct[name]))
    (sandbox.folder / "needs.csv").write_text("".join(needs))
    (sandbox.folder / "prior.csv").write_text("".join(f"{n},{counts[n]}\n" for n in counts))
    return Packages(sizes, counts, {name: task_of(name, direct) for name in sizes})


def fetch(sandbox: Sandbox, address: str, user: str, names: Iterable[str], *flags: object) -> Any:
    own = ("--state", f"{user}.state", "--output", user, "--with-needs")
    return result_of(sandbox.lwpir("fetch", address, *names, "--leakage", LEAKAGE, *own, *flags))


def take_queries(sandbox: Sandbox) -> list[Any]:
    log = sandbox.folder / "queries"
    queries = [json.loads(line) for line in log.read_text().splitlines()]
    log.write_text("")
    return queries


def require_installed(sandbox: Sandbox, user: str, task: set[str]) -> None:
    require(
        {path.name for path in (sandbox.folder / user).iterdir()} == task, f"{user}: not {task}"
    )
    for name in task:
        copy = (sandbox.folder / user / name).read_bytes()
        require(copy == (sandbox.folder / "files" / name).read_bytes(), f"{name} is wrong")


def leakage_of(sets: Iterable[list[str]], packages: Packages) -> float:
    """How often a server is right that knows the downloads, and sees one of `sets`."""
    counts = [[packages.counts.get(name, 0) for name in members] for members in sets]
    return sum(map(max, counts)) / sum(map(sum, counts))


def install_from_every_set(
    sandbox: Sandbox, server: Server, packages: Packages
) -> tuple[list[list[str]], dict[str, int]]:
    """Installs with nothing kept, until the log has shown each task's set. Returns the sets, and
    the bytes of the answer that each of their members gets."""
    rng = random.Random(2)
    sets: list[list[str]] = []
    answer_bytes: dict[str, int] = {}
    while unseen := sorted(packages.counts.keys() - answer_bytes.keys()):
        names = rng.sample(unseen, len(unseen) // 16 + 1)
        fetched = fetch(sandbox, server.address, "keeps-nothing", names, "--keep", 0)
        for result in fetched if len(names) > 1 else [fetched]:
            task = packages.tasks[result["name"]]
            require({result["name"], *result["needs"]} == task, f"{result} is not {task}")
            require(result["leakage"] <= LEAKAGE, f"{result} leaks too much")
            answer_bytes[result["name"]] = result["answer_bytes"]
        for query in take_queries(sandbox):
            require(query["needs"], f"{query} is without needs")
            require(query["common"], f"{query} is without the common files")
            wanted = min(set(names) & set(query["files"]))
            answer_bytes |= dict.fromkeys(query["files"], answer_bytes[wanted])
            sets.append(query["files"])
    require(sum(map(len, sets)) == len(answer_bytes), "a package was in two queries")
    return sets, answer_bytes


def install_with_common_kept(
    sandbox: Sandbox, server: Server, packages: Packages, sets: list[list[str]]
) -> dict[str, int]:
    """A user gets the common files with a package that has no count, and then installs from each of
    `sets`. Returns the bytes of the answer that each of their members gets."""
    in_the_sets = {name for members in sets for name in members}
    fetch(sandbox, server.address, "returning", [min(packages.sizes.keys() - in_the_sets)])
    take_queries(sandbox)
    fetched = fetch(sandbox, server.address, "returning", [members[0] for members in sets])
    seen = sorted(query["files"] for query in take_queries(sandbox))
    require(seen == sorted(sets), "the returning user did not ask for each set once")
    pairs = zip(sets, fetched, strict=True)
    return {name: result["answer_bytes"] for members, result in pairs for name in members}


def costs_of(answer_bytes: Mapping[str, int], packages: Packages) -> dict[str, float]:
    tasks = packages.tasks
    return {name: answer_bytes[name] / packages.bytes_of(tasks[name]) for name in packages.counts}


def describe(costs: Mapping[str, float], packages: Packages) -> str:
    return (
        f"{median(costs.values()):.2f} ({quantiles(costs.values(), n=10)[-1]:.0f} at the 90th "
        f"percentile, and {packages.median_over_installs(costs):.1f} over installs)"
    )


def daemon(sandbox: Sandbox) -> str:
    packages = write_collection(sandbox)
    server = sandbox.serve("files", "--groups", "--query-log", "queries", *FLAGS)
    sets, first_bytes = install_from_every_set(sandbox, server, packages)
    worst = max(leakage_of([members], packages) for members in sets)

    # Each of these is a new user, whose whole install must be the one query of its set.
    names = sorted(packages.counts)
    for name in set(random.Random(3).choices(names, [packages.counts[n] for n in names], k=8)):
        fetch(sandbox, server.address, name, [name])
        require_installed(sandbox, name, packages.tasks[name])
        seen = [query["files"] for query in take_queries(sandbox)]
        require(seen == [one for one in sets if name in one], f"{name} asked for {seen}")

    first = costs_of(first_bytes, packages)
    later = costs_of(install_with_common_kept(sandbox, server, packages, sets), packages)
    measured = (
        f"{len(first)} tasks among {len(packages.sizes)} files, in {len(sets)} sets; leakage "
        f"{leakage_of(sets, packages):.3f}, and {worst:.3f} in the worst set; a median cost of "
        f"{describe(first, packages)}, and with the common files kept {describe(later, packages)}"
    )
    require(worst <= LEAKAGE, measured)
    require(median(first.values()) <= MAX_FIRST_COST, measured)
    require(median(later.values()) <= MAX_COST_WITH_COMMON_KEPT, measured)
    return measured


def site(sandbox: Sandbox) -> str:
    packages = write_collection(sandbox)
    first = published(sandbox, *FLAGS)
    stored = sum(
        path.stat().st_size for path in (sandbox.folder / "site").rglob("*") if path.is_file()
    )
    size = stored / packages.bytes_of(packages.sizes)

    host = Nginx(sandbox, "host")
    address = host.address(first["fingerprint"])
    widest = max(sorted(packages.tasks), key=lambda name: len(packages.tasks[name]))
    fetch(sandbox, address, "first", [widest])
    (saved,) = result_of(sandbox.lwpir("saved", widest, "--state", "first.state"))
    paths = sorted(host.paths())
    for name in saved["decoys"][:4]:
        fetch(sandbox, address, name, [name])
        require_installed(sandbox, name, packages.tasks[name])
        require(sorted(host.paths()) == paths, f"{name} made other requests than {widest}")
    measured = f"the site is {size:.2f} times the collection; five members of the set with the "
    measured += f"most needs make the same {len(paths)} requests"
    require(size <= MAX_SITE_SIZE, measured)
    return measured


if __name__ == "__main__":
    main(daemon, site)
