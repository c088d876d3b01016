"""The release under test. check-compatibility.sh builds it, and names its folder."""

import json
import os
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from harness import Sandbox, replace_file

RELEASE = Path(os.environ["LWPIR_RELEASE"])
# Groups, sites and wavelet pictures came together, with the second protocol.
HAS_GROUPS = (RELEASE / "source" / "docs" / "groups.md").exists()


def queries_in(log: Path) -> list[list[str]]:
    """The files of each query."""
    return [json.loads(line)["files"] for line in log.read_text().splitlines()]


def builds(sandbox: Sandbox) -> tuple[Sandbox, Sandbox]:
    """The released binary and the new one, in the same folder."""
    return sandbox.with_binary(RELEASE / "debug" / "lwpir"), sandbox


def fill(sandbox: Sandbox, count: int, size: int) -> None:
    for index in range(count):
        replace_file(sandbox.folder / "files" / f"f{index}", random.Random(index).randbytes(size))


def fill_media(sandbox: Sandbox) -> None:
    rng = np.random.default_rng(0)
    for folder in ("pictures", "signals"):
        (sandbox.folder / folder).mkdir()
    for index in range(2):
        slopes = np.indices((48, 64)).sum(axis=0)[..., None] * rng.uniform(0.5, 1.5, 3)
        pixels = slopes + 30 + rng.normal(0, 3, slopes.shape)
        Image.fromarray(pixels.astype(np.uint8)).save(sandbox.folder / "pictures" / f"{index}.png")
        wave = np.sin(np.arange(8000) / (9 + index)) + rng.normal(0, 0.02, 8000)
        np.save(sandbox.folder / "signals" / f"{index}.npy", wave.astype(np.float32))


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each plain value in some JSON, with its path. All members of an array share a path."""
    if isinstance(value, dict):
        for name, member in value.items():
            yield from leaves(member, f"{path}.{name}")
    elif isinstance(value, list):
        for member in value:
            yield from leaves(member, f"{path}[]")
    else:
        yield path, value
