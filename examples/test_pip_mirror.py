"""Tests of pip_mirror.py, on made-up wheels. Run them with `python3 -m unittest` in this folder."""

import csv
import hashlib
import os
import subprocess
import sys
import tempfile
import unittest
import zipfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

SCRIPT = Path(__file__).resolve().with_name("pip_mirror.py")


class Tags(HTMLParser):
    def __init__(self, page: Path) -> None:
        super().__init__()
        self.names: set[str] = set()
        self.links: list[dict[str, str]] = []
        self.feed(page.read_text())

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.names.add(tag)
        if tag == "a":
            self.links.append({name: value or "" for name, value in attrs})


class MirrorTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.mirror = self.folder / "mirror"
        self.mirror.mkdir()

    def wheel(self, name: str, *requirements: str, more: str = "") -> Path:
        path = self.mirror / (name if name.endswith(".whl") else f"{name}-1-py3-none-any.whl")
        path.parent.mkdir(exist_ok=True)
        project = path.name.split("-")[0]
        lines = "".join(f"Requires-Dist: {each}\n" for each in requirements)
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(f"{project}-1.dist-info/METADATA", f"Name: {project}\n{lines}{more}")
            archive.writestr("code.py", "the code")
        return path

    def run_script(self, *flags: str, table: str = "needs.csv", status: int = 0) -> str:
        command = [sys.executable, "-I", "-S", str(SCRIPT), "mirror", table, *flags]
        ran = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, timeout=120, check=False
        )
        self.assertEqual(ran.returncode, status, ran.stderr)
        self.assertNotIn("Traceback", ran.stderr)
        return ran.stderr

    def needs(self, project: str) -> set[str]:
        with (self.folder / "needs.csv").open(newline="") as file:
            rows = list(csv.reader(file))
        return {need for page, need in rows if page == f"simple/{project}/index.html"}

    def dependencies(self, project: str) -> set[str]:
        return {need.split("/")[1] for need in self.needs(project) if need.startswith("simple/")}

    def times(self) -> dict[Path, int]:
        files = [path for path in self.folder.rglob("*") if path.is_file()]
        return {path: path.stat().st_mtime_ns for path in files}

    def test_spellings_versions_and_platforms_share_a_page(self) -> None:
        self.wheel("Zope.Thing-1-py3-none-any.whl", "old (>=1.0,<2)")
        self.wheel("zope_thing-2-7-cp311-cp311-win_amd64.whl", "NEW_.one~=1.0")
        self.wheel("old", "zope-thing")
        self.wheel("new_one")
        self.assertEqual(self.run_script(), "")
        self.assertEqual(self.dependencies("zope-thing"), {"old", "new-one"})
        self.assertEqual(len(self.needs("zope-thing")), 4)
        self.assertEqual(len(Tags(self.mirror / "simple/zope-thing/index.html").links), 2)

    def test_a_marker_counts_if_it_may_hold_on_some_machine(self) -> None:
        markers = {
            "windows": 'os_name=="nt"',
            "either": "extra == 'x' or python_version < '3'",
            "quoted": "'extra == \"x\"' not in platform_version",
            "unless": "extra != 'x'",
            "x1": "(os.name == 'a' or os_name ~= 'b')and extra=='X_y'",
            "x2": "'x.y' == extra",
        }
        requirements = [f"{name}>=1 ; {marker}" for name, marker in markers.items()]
        self.wheel("top", *requirements, more="Provides-Extra: x-y\n")
        for name in markers:
            self.wheel(name)
        self.run_script()
        self.assertEqual(self.dependencies("top"), {"windows", "either", "quoted", "unless"})
        self.run_script("--all-extras")
        self.assertEqual(self.dependencies("top"), set(markers))

    def test_the_extras_of_a_dependency_belong_to_the_page_that_names_them(self) -> None:
        self.wheel("top", "middle[ All ]")
        self.wheel("middle", "middle[a,all]; extra == 'all'", "low[b]; extra == 'a'")
        self.wheel("low", "lowest; extra == 'b'", "unused; extra == 'c'")
        self.wheel("lowest")
        self.wheel("unused")
        self.run_script()
        self.assertEqual(self.dependencies("top"), {"middle", "low", "lowest"})
        self.assertEqual(self.dependencies("middle"), set())

    def test_dependencies_outside_the_mirror_get_warnings(self) -> None:
        self.wheel("top", "gone", "rare; os_name == 'nt'", "far @ file:///far;1.whl")
        warnings = self.run_script()
        self.assertIn("top depends on gone, which the mirror lacks", warnings)
        self.assertIn("'file:///far;1.whl'", warnings)
        self.assertEqual(self.dependencies("top"), set())

    def test_odd_names_stay_text_and_links_lead_to_the_wheels(self) -> None:
        name = 'a "b", #?%41 é/odd-1+<i>&amp-py3-none-any.whl'
        content = self.wheel(name, more='Requires-Python: >=3,<4"><b>\n').read_bytes()
        self.run_script()
        tags = Tags(self.mirror / "simple/odd/index.html")
        self.assertEqual(tags.names, {"meta", "title", "a", "br"})
        self.assertEqual(tags.links[0]["data-requires-python"], '>=3,<4"><b>')
        url = urlsplit(urljoin("/simple/odd/", tags.links[0]["href"]))
        self.assertEqual(unquote(url.path), f"/{name}")
        self.assertEqual(url.fragment, f"sha256={hashlib.sha256(content).hexdigest()}")
        self.assertEqual(self.needs("odd"), {name})

    def test_every_bad_wheel_is_named_and_nothing_is_written(self) -> None:
        self.wheel("good")
        cut = self.wheel("cut")
        cut.write_bytes(cut.read_bytes()[:-30])
        flipped = self.wheel("flipped")
        flipped.write_bytes(flipped.read_bytes().replace(b"the code", b"the cone"))
        zipfile.ZipFile(self.wheel("bare"), "w").close()
        self.wheel("other").rename(self.mirror / "renamed-1-py3-none-any.whl")
        self.wheel("short-1.whl")
        self.wheel("marker", "a; os_name ==")
        self.wheel("spaced", "a b")
        self.wheel(os.fsdecode(b"\xff/latin"))
        before = self.times()
        errors = self.run_script(status=1)
        for name in ("cut", "flipped", "bare", "renamed", "short", "marker", "spaced", "latin"):
            self.assertIn(f"/{name}-1", errors)
        self.assertEqual(self.times(), before)

    def test_a_second_run_touches_only_what_has_changed(self) -> None:
        self.wheel("stays")
        goes = self.wheel("goes")
        self.run_script()
        foreign = self.mirror / "simple/foreign/index.html"
        foreign.parent.mkdir()
        foreign.write_text("mine")
        for path in self.times():
            os.utime(path, ns=(0, 0))
        goes.unlink()
        self.run_script()
        touched = [path.name for path, time in self.times().items() if time]
        self.assertEqual(touched, ["needs.csv"])
        self.assertEqual(sorted(os.listdir(self.mirror / "simple")), ["foreign", "stays"])
        self.wheel("foreign")
        self.assertIn("another program's page", self.run_script(status=1))

    def test_what_lwpir_would_not_serve_is_left_out(self) -> None:
        hidden = self.wheel(".incoming/hidden")
        (self.mirror / hidden.name).symlink_to(hidden)
        errors = self.run_script(status=1)
        self.assertIn("symbolic link", errors)
        self.assertIn("has no wheels", errors)

    def test_the_table_stays_outside_the_mirror(self) -> None:
        self.wheel("top")
        self.assertIn("put it elsewhere", self.run_script(table="mirror/needs.csv", status=1))
