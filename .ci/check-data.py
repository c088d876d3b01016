#!/usr/bin/env python3
"""Fetches real files, hides real popularity, and asks F-BLEAU for a second opinion.

Usage: check-data.py BINARY [CHECK]...

The variable LWPIR_SHARED names a folder with data/photos, data/speech, data/word-counts and
data/logs.
"""

import json
import os
import re
from pathlib import Path

from harness import Sandbox, main, require, result_of

DATA = Path(os.environ["LWPIR_SHARED"]).resolve() / "data"


def real_files(sandbox: Sandbox) -> str:
    count = 0
    for folder in (DATA / "photos", DATA / "speech"):
        address = sandbox.serve(folder).address
        for path in sorted(folder.iterdir()):
            original = path.read_bytes()
            require(
                sandbox.fetched(address, path.name, 4, folder.name) == original, f"{path} differs"
            )
            noisy = sandbox.fetched(address, path.name, 4, folder.name, "--distortion", "1/8")
            wrong = (int.from_bytes(noisy) ^ int.from_bytes(original)).bit_count()
            require(len(noisy) == len(original) >= wrong, f"{path} is not within 1/8")
            count += 1
    return f"{count} files arrive exactly, and within 1/8"


def word_counts(sandbox: Sandbox) -> str:
    rows = (DATA / "word-counts" / "en_50k.txt").read_text(encoding="utf-8").splitlines()[:1000]
    (sandbox.folder / "prior").write_text("\n".join(rows), encoding="utf-8")
    (sandbox.folder / "words").mkdir()
    for row in rows:
        (sandbox.folder / "words" / row.split()[0]).write_bytes(b"x")
    measure = ("measure", "words", "--leakage", "1/8", "--prior", "prior", "--trials", 4000)
    ours = result_of(sandbox.lwpir(*measure, "--seed", 1))["leakage"]["measured"]
    control = sandbox.lwpir(*measure, "--seed", 1, "--sampler", "uniform-decoys")
    naive = json.loads(control.communicate(timeout=300)[0])["leakage"]["measured"]
    require(control.returncode == 1, "the control passed")
    require(ours < 0.145 and abs(naive - 0.64) < 0.03, f"ours is {ours}, and the control {naive}")
    return f"the server is right {ours:.3f} of the time, and {naive:.3f} against the control"


def logs(sandbox: Sandbox) -> str:
    """Each log holds the same 120 downloads by 40 users, as another server writes them."""
    (sandbox.folder / "files").mkdir()
    for index in range(24):
        (sandbox.folder / "files" / f"f{index:02}.bin").write_bytes(bytes([index]) * 600)

    def figures(log: Path) -> list[object]:
        measure = ("measure", "files", "--leakage", "1/4", "--seed", 1)
        output, errors = sandbox.lwpir(*measure, "--trace", log).communicate(timeout=300)
        require("120 requests by 40 users" in errors, f"{log.name} gave: {errors}")
        group = ("group", "files", "--output", f"{log.name}.groups", "--prior", log)
        drawn_leakage = result_of(sandbox.lwpir(*group))["drawn_leakage"]
        with_prior = result_of(sandbox.lwpir(*measure, "--trials", 100, "--prior", log))
        return [json.loads(output)["guesses"], drawn_leakage, with_prior["guesses"][:2]]

    expected = figures(DATA / "logs" / "combined.log")
    others = [log for log in sorted((DATA / "logs").iterdir()) if log.name != "combined.log"]
    for log in others:
        require(figures(log) == expected, f"{log.name} gives other figures than combined.log")
    return f"{len(others)} logs give what combined.log gives, as a trace and as a prior"


def fbleau(sandbox: Sandbox) -> str:
    (sandbox.folder / "files").mkdir()
    for index in range(8):
        (sandbox.folder / "files" / str(index)).write_bytes(bytes([index]) * 64)
    figures = []
    for flags in (("1/4",), ("0.4",), ("1/4", "--repeats", "2", "--sampler", "fresh-decoys")):
        measure = ("measure", "files", "--trials", 6000, "--seed", 1, "--export", "rows")
        output, _ = sandbox.lwpir(*measure, "--leakage", *flags).communicate(timeout=300)
        ours = json.loads(output)["leakage"]["measured"]
        estimate = ("fbleau", "knn", "--knn-strategy", "ln", "rows/train.csv", "rows/test.csv")
        output, errors = sandbox.start(*estimate).communicate(timeout=300)
        found = re.search(r"Minimum estimate: ([0-9.]+)", output)
        require(found, f"fbleau gave no estimate: {output}{errors}")
        theirs = 1 - float(found[1]) if found else 0
        # F-BLEAU reports its lowest error, about 0.015 too low, with a deviation of 0.01.
        require(abs(ours - theirs) < 0.06, f"we measured {ours}, and F-BLEAU {theirs}")
        figures.append(f"{ours:.3f} and {theirs:.3f}")
    return f"ours and F-BLEAU's leakages are {', '.join(figures)}"


if __name__ == "__main__":
    main(real_files, word_counts, logs, fbleau)
