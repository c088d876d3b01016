#!/usr/bin/env python3
"""A release against this build: the wire, stored files, flags, JSON, examples and public items.

check-compatibility.sh builds the release, and names its folder in LWPIR_RELEASE.
"""

import json
import os
import random
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import released_groups
from harness import MIB, Sandbox, Server, main, replace_file, require, result_of
from public_items import public_items
from released import HAS_GROUPS, RELEASE, builds, fill, fill_media, leaves, queries_in

CHECKOUT = Path(__file__).resolve().parent.parent
PLAN = ("plan", "files", "--pool", "tables", "--distortion", "1/8", "--leakage", "1/4")
SEARCH = ("search", "--block", 8, "--rate", "1/2", "--seconds", 0.01)


def share_of_wrong_bits(sandbox: Sandbox, content: bytes, name: str) -> float:
    original = (sandbox.folder / "files" / name).read_bytes()
    require(len(content) == len(original), f"{name} has another length")
    return (int.from_bytes(content) ^ int.from_bytes(original)).bit_count() / (8 * len(original))


def fetch_bits(serving: Sandbox, client: Sandbox, label: str) -> None:
    server = serving.serve("files", "--state", f"{label}.server")
    listing = {row["name"]: row["bytes"] for row in result_of(client.lwpir("list", server.address))}
    require(listing == {f"f{index}": 40_000 for index in range(8)}, f"{label}: the list differs")
    for distortion, codec in ((0, "exact"), (0.1, "polar")):
        summary = result_of(
            client.fetch(server.address, "f3", 4, label, "--distortion", distortion)
        )
        wrong = share_of_wrong_bits(client, (client.folder / label).read_bytes(), "f3")
        is_right = summary["codec"].startswith(codec) and distortion / 2 <= wrong <= distortion
        require(is_right, f"{label}: {wrong} of the bits are wrong after {summary}")

    result_of(serving.lwpir(*PLAN, "--guarantee", "each", "--output", "scheme"))
    fetch_as_planned(serving.serve("files", "--scheme", "scheme"), client, label)


def fetch_as_planned(server: Server, client: Sandbox, label: str) -> None:
    summary = result_of(client.fetch(server.address, "f5", 4, label, "--as-planned"))
    wrong = share_of_wrong_bits(client, (client.folder / label).read_bytes(), "f5")
    is_right = summary["codec"].startswith("compressor") and 0.1 <= wrong <= 0.125
    require(is_right, f"{label}: {wrong} of the bits are wrong after {summary}")


def fetch_media(serving: Sandbox, client: Sandbox, label: str) -> None:
    def load(path: Path) -> Any:
        samples = np.load(path) if path.suffix == ".npy" else np.asarray(Image.open(path))
        return samples.astype(float)

    for folder, name, flag, level in (
        ("pictures", "1.png", "--psnr", 35),
        ("signals", "1.npy", "--snr", 20),
    ):
        server, output = serving.serve(folder, "--state", f"{label}.server"), f"{label}-{name}"
        client.fetched(server.address, name, 2, output, flag, level)
        original, copy = load(client.folder / folder / name), load(client.folder / output)
        noise = np.mean((copy - original) ** 2)
        require(noise > 0, f"{label}: {name} came exactly, so its codec was not tried")
        decibels = 10 * np.log10((255**2 if flag == "--psnr" else np.mean(original**2)) / noise)
        require(decibels >= level, f"{label}: {name} came at {decibels:.2f} dB")


def wire(sandbox: Sandbox) -> str:
    old, new = builds(sandbox)
    fill(sandbox, 8, 40_000)
    fill_media(sandbox)
    for serving, client, label in ((new, old, "old-client"), (old, new, "new-client")):
        fetch_bits(serving, client, label)
        fetch_media(serving, client, label)
    grouped = new.serve("files", "--groups")
    content = old.fetched(grouped.address, "f6", 4, "old-client")
    require(share_of_wrong_bits(sandbox, content, "f6") == 0, "groups broke the release's client")
    (sandbox.folder / "needs").write_text("f6,f7\n")
    with_needs = new.serve("files", "--groups", "--needs", "needs")
    content = old.fetched(with_needs.address, "f6", 4, "old-client-of-needs")
    require(share_of_wrong_bits(sandbox, content, "f6") == 0, "needs broke the release's client")
    return "exact, polar, table, picture and signal answers, in both directions"


def key(sandbox: Sandbox) -> str:
    fill(sandbox, 1, 1)
    pins = [build.serve("files").address.partition("@")[0] for build in builds(sandbox)]
    require(pins[0] == pins[1], f"the fingerprint changed: {pins}")
    return "the address keeps its fingerprint"


def decoys(sandbox: Sandbox) -> str:
    """After an upgrade of both ends, a repeated fetch must tell the server nothing new."""
    fill(sandbox, 64, 100)
    (sandbox.folder / "prior").write_text("".join(f"f{n},{100 + n}\n" for n in range(64)))
    average = ("--guarantee", "average", "--distortion", 0.2, "--leakage", 0.3)
    fetches: list[tuple[object, ...]] = [
        ("f1", "--leakage", "1/8"),
        ("f2", "--leakage", "1/8", "--prior", "prior"),
    ]
    fetches += [(f"f{n}", *average) for n in range(3, 11)]
    logs = []
    for number, build in enumerate(builds(sandbox)):
        log = sandbox.folder / f"queries{number}"
        server = build.serve("files", "--query-log", log)
        for fetch in fetches:
            result_of(build.lwpir("fetch", server.address, *fetch, "--force"))
        logs.append(queries_in(log))
    require(len(logs[0]) == len(fetches) and logs[0] == logs[1], f"the sets changed: {logs}")
    return f"{len(fetches)} files are fetched with their old sets"


def bytes_sent(server: Server, client: Sandbox, *arguments: object) -> int:
    before = server.metric("sent_bytes_total")
    result_of(client.lwpir(*arguments))
    return server.metric("sent_bytes_total") - before


def cached_catalog(sandbox: Sandbox) -> str:
    rng = random.Random(0)
    for _ in range(500):
        replace_file(sandbox.folder / "files" / rng.randbytes(16).hex(), b"x")
    old, new = builds(sandbox)
    server = old.serve("files")
    first, second = (bytes_sent(server, build, "list", server.address) for build in (old, new))
    require(first > 500 * 16 and second < first / 10, f"{first} bytes, and then {second}")
    return f"{first} bytes for the release's client, and then {second} for the new one"


def partial_answer(sandbox: Sandbox) -> str:
    fill(sandbox, 4, 2 * MIB)
    old, new = builds(sandbox)
    server = old.serve("files")
    fetch = ("fetch", server.address, "f1", "--leakage", "1/4", "--output")
    # A client that cannot write the file keeps what it has spooled.
    require(old.lwpir(*fetch, "/dev/full").wait() == 1, "the first fetch did not fail")
    (partial,) = sandbox.folder.glob("home/**/partial/*")
    require(partial.stat().st_size > 5 * MIB, "the release spooled too little")
    os.truncate(partial, 5 * MIB)
    sent = bytes_sent(server, new, *fetch, "copy")
    require(
        share_of_wrong_bits(sandbox, (sandbox.folder / "copy").read_bytes(), "f1") == 0,
        "wrong file",
    )
    require(sent < 3.1 * MIB, f"{sent} bytes were sent, though 5 MiB of 8 had arrived")
    return f"{sent / MIB:.1f} MiB of 8 were left to send"


def answer_cache(sandbox: Sandbox) -> str:
    fill(sandbox, 4, 40_000)
    old, new = builds(sandbox)
    pieces = result_of(old.lwpir("prepare", "files", "--distortion", 0.1))["new_pieces"]
    server = new.serve("files")
    content = new.fetched(server.address, "f2", 4, "copy", "--distortion", 0.1)
    require(share_of_wrong_bits(sandbox, content, "f2") <= 0.1, "a cached piece arrived wrong")
    hits, misses = (server.metric(f"cache_{count}_total") for count in ("hits", "misses"))
    require((pieces, hits, misses) == (4, 4, 0), f"{pieces} pieces, {hits} hits, {misses} misses")
    return "the new server encodes nothing that the release had prepared"


def planner_files(sandbox: Sandbox) -> str:
    fill(sandbox, 8, 40_000)
    old, new = builds(sandbox)
    result_of(old.lwpir(*PLAN, "--guarantee", "each", "--output", "scheme"))
    result_of(old.lwpir(*SEARCH, "--output", "codec"))
    plan = ("plan", "files", "--pool", "codec", "--distortion", 0.2, "--leakage", "1/4")
    for command in (("inspect", "scheme"), ("inspect", "codec"), plan):
        before, after = (set(leaves(result_of(build.lwpir(*command)))) for build in (old, new))
        require(before <= after, f"{command} no longer gives {before - after}")
    fetch_as_planned(new.serve("files", "--scheme", "scheme"), new, "copy")
    return "its scheme and codec files give the same figures, and the scheme is served"


def text_of(sandbox: Sandbox, *command: object) -> str:
    process = sandbox.start(*command)
    output, errors = process.communicate(timeout=300)
    require(process.returncode == 0, f"{command} failed: {errors}")
    return output


def commands_of(sandbox: Sandbox) -> list[str]:
    section = (
        text_of(sandbox, sandbox.binary, "--help").partition("Commands:\n")[2].partition("\n\n")[0]
    )
    return [name for name in re.findall(r"^  (\S+)", section, re.MULTILINE) if name != "help"]


def flags(sandbox: Sandbox) -> str:
    """Each command's flags, their aliases, their listed values and their environment variables."""
    pattern = re.compile(
        r"^ {2,6}(?:(-\w), )?(--[\w-]+)|alias\w*: (--[\w-]+)|env: (\w+)|^ +- ([\w-]+):",
        re.MULTILINE,
    )

    def words(build: Sandbox, command: str) -> set[str]:
        matches = pattern.findall(text_of(build, build.binary, command, "--help"))
        return {f"{command} {word}" for match in matches for word in match if word}

    old, new = builds(sandbox)
    commands = commands_of(old)
    before, after = ({w for name in commands for w in words(build, name)} for build in (old, new))
    require({"fetch -o", "curve --snr", "serve LWPIR_KEY", "search anneal"} <= before, "misread")
    require(before <= after, f"these are gone: {sorted(before - after)}")
    return f"{len(before)} flags, values and variables of {len(commands)} commands"


def shapes(sandbox: Sandbox, state: str) -> set[str]:
    """The path and type of every JSON field that the commands print, and the metrics' names."""
    sandbox.environment["LWPIR_STATE"] = state
    server = sandbox.serve("files", "--query-log", f"{state}.log")
    fetch = ("fetch", server.address, "--leakage", "1/2", "--force")
    measure = ("measure", "files", "--trials", 4, "--leakage", "1/2")
    commands: list[tuple[object, ...]] = [
        ("list", server.address),
        (*fetch, "f0"),
        (*fetch, "f0", "f1"),
        (*fetch, "f2", "--dry-run"),
        ("saved",),
        ("forget", "f0"),
        ("prepare", "files", "--distortion", 0.1),
        (*PLAN, "--output", "scheme"),
        (
            "plan",
            "--files",
            2,
            "--block",
            1,
            "--pool",
            "exact",
            "--method",
            "literal",
            *PLAN[4:7],
            1,
        ),
        ("curve", "files", "--leakage", "1/2", "--distortion", 0.1),
        ("curve", "signals", "--leakage", "1/2", "--snr", 20),
        (*SEARCH, "--output", "codec"),
        ("inspect", "scheme"),
        ("inspect", "codec"),
        measure,
        (*measure, 1),
        ("demo", "pictures"),
    ]
    if HAS_GROUPS:
        commands += [
            ("group", "files", "--output", f"{state}.groups"),
            ("inspect", f"{state}.groups"),
            ("publish", "files", f"{state}.site"),
        ]
    outputs = [("serve", server.ready)]
    outputs += [(str(command[0]), result_of(sandbox.lwpir(*command))) for command in commands]
    untried = set(commands_of(builds(sandbox)[0])) - {name for name, _ in outputs}
    require(untried == {"completions", "man"}, f"add these commands to this check: {untried}")
    query = (sandbox.folder / f"{state}.log").read_text().splitlines()[0]
    outputs.append(("query log", json.loads(query)))

    found = {f"metric {row[0]}" for row in server.metric_rows() if row[0] != "#"}
    for number, (name, output) in enumerate(outputs):
        found |= {f"{number}: {name} {path} {type(v).__name__}" for path, v in leaves(output)}
    return found


def json_fields(sandbox: Sandbox) -> str:
    fill(sandbox, 4, 1000)
    fill_media(sandbox)
    old, new = builds(sandbox)
    before, after = shapes(old, "old"), shapes(new, "new")
    require(before <= after, f"these are gone, or have another type: {sorted(before - after)}")
    return f"{len(before)} fields and metrics"


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--quiet", "--workspace"]
    return subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout.decode()


def examples(sandbox: Sandbox) -> str:
    """A package of their own would unify features otherwise, and so build every dependency anew."""
    libraries = {}
    for line in cargo("build", "--examples", "--message-format=json").splitlines():
        message = json.loads(line)
        for file in message.get("filenames", []):
            if file.endswith(".rlib"):
                libraries[message["target"]["name"]] = Path(file)
    sources = sorted((RELEASE / "source" / "examples").glob("*.rs"))
    for source in sources:
        used = set(re.findall(r"(?<![:\w])(\w+)::", source.read_text())) & libraries.keys()
        rustc = ["rustc", "--edition=2024", str(source), "--out-dir", str(sandbox.folder)]
        rustc += [f"-Ldependency={folder}" for folder in {p.parent for p in libraries.values()}]
        rustc += [f"--extern={name}={libraries[name]}" for name in used]
        subprocess.run(rustc, cwd=CHECKOUT, check=True)

    fill(sandbox, 4, 1000)
    server = sandbox.start(sandbox.folder / "embed_server", "files", "state", logged=True)
    address = server.stdout.readline().strip() if server.stdout else ""
    text_of(sandbox, sandbox.folder / "fetch_file", address, "f2", "state")
    require(
        share_of_wrong_bits(sandbox, (sandbox.folder / "f2").read_bytes(), "f2") == 0, "wrong file"
    )
    require("The rate is" in text_of(sandbox, sandbox.folder / "plan_scheme"), "there was no plan")
    return f"{len(sources)} examples build against the new libraries, and run"


def api(sandbox: Sandbox) -> str:
    docs = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target") / "doc"
    cargo("doc", "--no-deps")
    before, after = public_items(RELEASE / "doc"), public_items(docs)
    require(len(before) > 500, f"only {len(before)} items were found in the release's pages")
    require(before <= after, "these are gone or changed:\n" + "\n".join(sorted(before - after)))
    return f"{len(before)} public items, signatures and traits"


if __name__ == "__main__":
    stored = (key, decoys, cached_catalog, partial_answer, answer_cache, planner_files)
    grouped = released_groups.CHECKS if HAS_GROUPS else ()
    main(wire, *stored, *grouped, flags, json_fields, examples, api)
