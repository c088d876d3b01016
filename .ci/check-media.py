#!/usr/bin/env python3
"""Checks the media codecs through the real binary, as Pillow, SciPy and NumPy see the results.

Usage: check-media.py BINARY SHARED_DIR

SHARED_DIR/data holds the folders photos, pngsuite, speech, wav, npy and awkward:
see docs/media.md.
"""

import io
import json
import math
import os
import pty
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms, ImageOps
from scipy.io import wavfile  # type: ignore[import-untyped, unused-ignore]

# The bytes of the photos when Pillow 13 codes each at the lowest quality that meets the level.
PILLOW_AVIF = {30: 119_930, 35: 368_786, 40: 642_096}
PILLOW_JPEG = {30: 193_013, 35: 636_485, 40: 963_315}
SPEECH_LIMIT = 32_000
GAUSSIAN_EXCESS_LIMIT = 0.35
TIMEOUT = 300
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296

Samples = NDArray[Any]


class CheckFailed(Exception):
    """A promise that did not hold."""


def require(condition: object, promise: str) -> None:
    if not condition:
        raise CheckFailed(promise)


def decibels(power: float, original: Samples, fetched: Samples) -> float:
    error = float(np.mean((original.astype(float) - fetched.astype(float)) ** 2))
    return 10 * math.log10(power / error) if error else math.inf


def pixels(path: Path) -> tuple[Samples, str, object]:
    """The upright pixels with any palette expanded, their mode, and the colour profile."""
    with Image.open(path) as file:
        image = ImageOps.exif_transpose(file)
        if image.mode == "P":
            image = image.convert("RGBA" if "transparency" in image.info else "RGB")
        return np.atleast_3d(np.asarray(image)), image.mode, file.info.get("icc_profile")


def resolution(path: Path) -> tuple[float, float] | None:
    """The pixels to an inch across and down, if the file itself gives them."""
    with Image.open(path) as file:
        exif = file.getexif()
        if file.format in ("PNG", "BMP") or file.info.get("jfif_unit"):
            across, down = file.info.get("dpi", (0, 0))
        else:
            to_inch = {2: 1, 3: 2.54}.get(exif.get(RESOLUTION_UNIT, 2), 0)
            across, down = (to_inch * exif.get(tag, 0) for tag in (X_RESOLUTION, Y_RESOLUTION))
    return (float(across), float(down)) if across else None


def psnr(original: Path, fetched: Path) -> float:
    """The lower of the colour's and the alpha's PSNR."""
    if fetched.suffix != ".ppm" and (dpi := resolution(original)):
        is_kept = np.allclose(resolution(fetched) or 0, dpi, rtol=0.002)
        require(is_kept, f"{original.name} keeps its resolution")
    (a, mode, profile), (b, fetched_mode, fetched_profile) = pixels(original), pixels(fetched)
    require((a.shape, mode) == (b.shape, fetched_mode), f"{original.name} keeps its shape and mode")
    if fetched.suffix not in (".bmp", ".ppm"):
        require(profile == fetched_profile, f"{original.name} keeps its profile")
    peak = 65535 if mode.startswith("I") else 255
    layers = [slice(-1), slice(-1, None)] if mode.endswith("A") else [slice(None)]
    return min(decibels(peak**2, a[..., layer], b[..., layer]) for layer in layers)


def snr(original: Path, fetched: Path) -> float:
    if original.read_bytes() == fetched.read_bytes():
        return math.inf
    if original.suffix == ".wav":
        (rate, a), (fetched_rate, b) = wavfile.read(original), wavfile.read(fetched)
        require(rate == fetched_rate, f"{original.name} keeps its rate")
    else:
        a, b = np.load(original), np.load(fetched)
    forms = [(array.shape, array.dtype, array.flags.f_contiguous) for array in (a, b)]
    require(forms[0] == forms[1], f"{original.name} keeps its shape, type and order")
    require(a.dtype.kind in "iuf", f"{original.name} is sent exactly")
    finite = np.isfinite(a)
    require(np.array_equal(a[~finite], b[~finite], equal_nan=True), f"{original.name} keeps gaps")
    silence = 128 if original.suffix == ".wav" and a.dtype == np.uint8 else 0
    power = float(np.mean((a[finite].astype(float) - silence) ** 2))
    return decibels(power, a[finite], b[finite])


@dataclass
class Server:
    binary: Path
    folder: Path
    address: str
    scratch: Path

    def command(self, name: str, db: int, leakage: str, suffix: str) -> list[str]:
        """A fetch by a new client."""
        home = tempfile.mkdtemp(dir=self.scratch)
        level = "--snr" if suffix in (".wav", ".npy") else "--psnr"
        arguments = [self.address, name, "--leakage", leakage, level, str(db)]
        places = ["--output", f"{home}/fetched{suffix}", "--state", f"{home}/state"]
        return [str(self.binary), "fetch", *arguments, *places]

    def fetch(self, original: Path, db: int, suffix: str | None = None) -> int:
        """Fetches one file alone, checks its level, and returns the bytes of the answer."""
        is_signal = original.suffix in (".wav", ".npy")
        suffix = suffix or (original.suffix if is_signal else ".png")
        command = [*self.command(original.name, db, "1", suffix), "--json"]
        run = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=False)
        require(run.returncode == 0, f"{original.name} arrives: {run.stderr}")
        report = json.loads(run.stdout)
        fetched = Path(report["path"])
        require(fetched.suffix == suffix, f"{original.name} is written as {suffix}")
        found = (snr if is_signal else psnr)(original, fetched)
        require(found >= db, f"{original.name} meets {db} dB, but has {found:.3f}")
        return int(report["answer_bytes"])

    def fetch_by_default_name(self, name: str) -> tuple[Path, bool]:
        """Where one file arrives, at 35 dB or as a signal at 20, and whether it came exactly."""
        home = tempfile.mkdtemp(dir=self.scratch)
        level = ["--snr", "20"] if name.endswith((".wav", ".npy")) else ["--psnr", "35"]
        options = ["--leakage", "1", *level, "--state", "state", "--json"]
        command = [str(self.binary), "fetch", self.address, name, *options]
        run = subprocess.run(
            command, cwd=home, capture_output=True, text=True, timeout=TIMEOUT, check=False
        )
        require(run.returncode == 0, f"{name} arrives: {run.stderr}")
        report = json.loads(run.stdout)
        require(isinstance(report.get("exact"), bool), f"the report says whether {name} is exact")
        return Path(home, report["path"]), report["exact"]

    def fetch_all(self, db: int) -> int:
        files = sorted(self.folder.iterdir())
        require(files, f"{self.folder} has files")
        start = time.monotonic()
        with ThreadPoolExecutor(2) as pool:
            total = sum(pool.map(lambda file: self.fetch(file, db), files))
        seconds = time.monotonic() - start
        print(
            f"{self.folder.name}: {len(files)} files meet {db} dB in {total:,} B, {seconds:.1f} s"
        )
        return total


@contextmanager
def serve(binary: Path, folder: Path, *more: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as scratch:
        options = ["--listen", "127.0.0.1:0", "--state", f"{scratch}/server", "--json"]
        command = [str(binary), "serve", str(folder), *options, *more]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                ready = process.stdout.readline() if process.stdout else ""
                require(ready, f"the server starts on {folder}")
                yield Server(binary, folder, json.loads(ready)["address"], Path(scratch))
            finally:
                process.kill()


def run_on_terminal(command: list[str]) -> tuple[float, bytes]:
    """The seconds that a command takes, and what it draws on a terminal as its stderr."""
    screen, terminal = pty.openpty()
    start, drawn = time.monotonic(), b""
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                drawn += chunk
    os.close(screen)
    require(process.returncode == 0, f"the fetch succeeds: {drawn[-300:]!r}")
    return time.monotonic() - start, drawn


def check_photos(binary: Path, data: Path) -> None:
    with serve(binary, data / "photos") as server:
        command = server.command("astronaut.png", 35, "1/8", ".png")
        cold, drawn = run_on_terminal(command)
        require(b"\r" in drawn.replace(b"\r\n", b""), "a cold fetch redraws its progress")
        warm, _ = run_on_terminal([*command, "--force"])
        print(f"photos: one among eight at 35 dB takes {cold:.1f} s cold, {warm:.2f} s warm")
        for db, avif in PILLOW_AVIF.items():
            total = server.fetch_all(db)
            print(
                f"  {total / avif:.2f} of Pillow's AVIF, {total / PILLOW_JPEG[db]:.2f} of its JPEG"
            )
            require(total <= avif, f"photos are small at {db} dB")
        for suffix in (".webp", ".tiff", ".bmp", ".ppm"):
            server.fetch(data / "photos/chelsea.png", 35, suffix)


def check_picture_formats(binary: Path, data: Path) -> None:
    """Pillow's own files, among them subsampled JPEG, on whose pixels decoders differ most."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "formats")
        folder.mkdir()
        with Image.open(data / "photos/astronaut.png") as photo:
            crop = photo.crop((0, 230, 130, 328))
        turned = Image.Exif()
        turned[0x0112] = 6
        crop.save(folder / "turned.jpg", quality=95, subsampling="4:2:0", exif=turned)
        crop.save(folder / "scan.jpg", quality=95, dpi=(600, 600), icc_profile=None)
        crop.save(folder / "scan.tiff", dpi=(300, 300))
        crop.save(folder / "progressive.jpg", quality=95, subsampling="4:2:2", progressive=True)
        crop.save(folder / "lossy.webp", quality=98)
        crop.save(folder / "colour.tiff", compression="tiff_lzw")
        for suffix in ("jpg", "tiff", "bmp", "pgm"):
            crop.convert("L").save(folder / f"grey.{suffix}", icc_profile=None)
        for suffix in ("bmp", "ppm"):
            crop.save(folder / f"colour.{suffix}")
        with serve(binary, folder) as server:
            total = server.fetch_all(30)
            require(total < sum(file.stat().st_size for file in folder.iterdir()) / 5, "all gain")
            for db in (45, 60):
                server.fetch_all(db)


def check_small_files(binary: Path, data: Path) -> None:
    for folder, levels in (("pngsuite", (30, 40)), ("wav", (20, 40)), ("npy", (20, 30, 60))):
        with serve(binary, data / folder) as server:
            for db in levels:
                server.fetch_all(db)


def check_awkward_pictures(binary: Path, data: Path) -> None:
    """Pictures in forms that real cameras and tools write."""
    folder = data / "awkward"
    with serve(binary, folder, "--measure", "image") as server:
        for name in ("cmyk.jpg", "moving.gif", "stack.tif", "motion.jpg", "fax.tif"):
            fetched, is_exact = server.fetch_by_default_name(name)
            is_same = fetched.read_bytes() == (folder / name).read_bytes()
            require(is_same and is_exact, f"{name} arrives exactly, and is said to")
            require(fetched.name == name, f"{name} keeps its name, but is {fetched.name}")

        def coded(name: str) -> tuple[Samples, Samples]:
            fetched, is_exact = server.fetch_by_default_name(name)
            require(not is_exact and psnr(folder / name, fetched) >= 35, f"{name} is coded")
            return pixels(folder / name)[0], pixels(fetched)[0]

        for name in ("two-exif.jpg", "exif-long.jpg", "xmp-only.jpg", "exif-prefix.webp"):
            require(coded(name)[1].shape[:2] == (120, 80), f"{name} is upright")
        a, b = coded("depth.png")
        require(decibels(float(a.max()) ** 2, a, b) >= 35, "depth.png is not flat")
        a, b = coded("cutout.png")
        ends = np.isin(a[..., 3], (0, 255))
        require(np.array_equal(a[ends][:, 3], b[ends][:, 3]), "cutout.png stays clear and opaque")
    print("awkward: 11 pictures arrive as they must")


def check_awkward_signals(binary: Path, data: Path) -> None:
    folder = data / "awkward"
    with serve(binary, folder, "--measure", "signal") as server:
        for name in ("offset.npy", "no-data.npy"):
            a, b = np.load(folder / name), np.load(server.fetch_by_default_name(name)[0])
            cells = a != -9999
            require(np.array_equal(cells, b != -9999), f"{name} keeps its cells without data")
            found = decibels(float(a[cells].astype(float).var()), a[cells], b[cells])
            require(found >= 20, f"{name} has {found:.2f} dB against its variance")
        fetched, is_exact = server.fetch_by_default_name("piped.wav")
        a = np.frombuffer((folder / "piped.wav").read_bytes()[44:], "<i2").astype(float)
        b = wavfile.read(fetched)[1]
        require(not is_exact and a.shape == b.shape, "piped.wav is coded, and keeps its length")
        require(decibels(float(np.mean(a**2)), a, b) >= 20, "piped.wav meets its level")
    print("awkward: 3 signals arrive as they must")


def check_adobe_rgb(binary: Path, data: Path) -> None:
    """A camera's Adobe RGB JPEG, which has no profile, must look as Adobe's definition says."""
    with tempfile.TemporaryDirectory() as scratch:
        original = Path(scratch, "_DSC0001.jpg")
        exif = Image.Exif()
        exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
        with Image.open(data / "photos/astronaut.png") as photo:
            photo.crop((0, 230, 130, 328)).save(original, quality=95, exif=exif, icc_profile=None)
        with serve(binary, Path(scratch)) as server:
            fetched, is_exact = server.fetch_by_default_name(original.name)
            stored, _, profile = pixels(fetched)
        if is_exact or not isinstance(profile, bytes):
            raise CheckFailed("an Adobe RGB picture is coded, and gets a profile")
        srgb = ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(Image.fromarray(stored), io.BytesIO(profile), srgb)
    to_srgb = np.array([[1.39836, -0.39836, 0], [0, 1, 0], [0, -0.04293, 1.04293]])
    linear = np.clip((stored / 255) ** (563 / 256) @ to_srgb.T, 0, 1)
    curved = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    found = decibels(255**2, 255 * curved, np.asarray(shown))
    require(found >= 50, f"the profile is Adobe RGB's, but the colours have {found:.1f} dB")
    print(f"Adobe RGB: the profile's colours are {found:.0f} dB from the definition's")


def check_speech(binary: Path, data: Path) -> None:
    with serve(binary, data / "speech") as server:
        require(server.fetch_all(20) <= SPEECH_LIMIT, f"speech takes at most {SPEECH_LIMIT} B")


def check_gaussian(binary: Path, _data: Path) -> None:
    samples = 16384
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "gaussian")
        folder.mkdir()
        shapes = [(samples,), (128, 128), (32, 512), (512, 32)]
        for seed, shape in enumerate(shapes):
            values = np.random.default_rng(seed).standard_normal(shape, dtype=np.float32)
            np.save(folder / f"{seed}.npy", values)
        with serve(binary, folder) as server:
            for db in (20, 30):
                worst = max(server.fetch(file, db) for file in folder.iterdir())
                excess = 8 * worst / samples - db / 20 * math.log2(10)
                print(f"gaussian: at most {excess:.3f} bit a sample over the bound at {db} dB")
                require(excess <= GAUSSIAN_EXCESS_LIMIT, f"Gaussian arrays are small at {db} dB")


def main() -> int:
    if len(sys.argv) != 3:
        print(__doc__, file=sys.stderr)
        return 2
    binary, data = Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve() / "data"
    warnings.simplefilter("ignore", wavfile.WavFileWarning)
    checks: list[Callable[[Path, Path], None]] = [
        check_gaussian,
        check_speech,
        check_small_files,
        check_picture_formats,
        check_awkward_pictures,
        check_awkward_signals,
        check_adobe_rgb,
        check_photos,
    ]
    failures = 0
    for check in checks:
        try:
            check(binary, data)
        except CheckFailed as promise:
            print(f"FAILED in {check.__name__}: {promise}", file=sys.stderr)
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
