#!/usr/bin/env python3
"""Makes a folder of wheels into a mirror for pip, which lwpir can serve or publish.

It writes an index page for each project, as MIRROR/simple/PROJECT/index.html, and a table of needs.
A page needs its wheels and the pages of their dependencies, so one query brings a whole install:

    python3 pip_mirror.py mirror mirror.csv
    lwpir serve mirror --groups --needs mirror.csv --parts '*.whl'

Run it again when the wheels have changed. It needs Python 3.11 or later, and no other package.
"""

import argparse
import ast
import csv
import hashlib
import html
import io
import os
import re
import sys
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from email.parser import HeaderParser
from pathlib import Path
from urllib.parse import quote

PAGES = "simple"
# Only a page that starts like this is ever replaced or removed.
PAGE_START = (
    '<!DOCTYPE html>\n<meta charset="utf-8">\n<meta name="generator" content="pip_mirror">\n'
)
MAX_METADATA_BYTES = 16 << 20
# What a marker's `extra` is when none has been asked for.
NO_EXTRA = ""

NAME = r"[A-Za-z0-9](?:[A-Za-z0-9._-]*[A-Za-z0-9])?"
WHEEL_NAME = re.compile(rf"(?P<project>{NAME.replace('._-', '._')})(?:-[^-]+){{4,5}}\.whl")
REQUIREMENT = re.compile(
    rf"(?P<project>{NAME})\s*(?:\[(?P<extras>[^\]]*)\])?\s*"
    r"(?:@\s*(?P<url>\S+)\s*|[(<>=!~][^;]*)?(?:;(?P<marker>.*))?"
)
OPERAND = r"""(?:"[^"]*"|'[^']*'|[a-z_.]+)"""
COMPARISON = re.compile(rf"({OPERAND})\s*([<>=!~]=*|\bnot\s+in\b|\bin\b)\s*({OPERAND})")


class MirrorError(Exception):
    """Its text is for the user."""


@dataclass(frozen=True)
class Requirement:
    project: str
    extras: frozenset[str]
    url: str | None
    marker: str | None


@dataclass(frozen=True)
class Wheel:
    name: str
    """Its path in the mirror."""
    project: str
    sha256: str
    requires_python: str | None
    requirements: list[Requirement]
    extras: frozenset[str]


Projects = dict[str, list[Wheel]]


def normalised(name: str) -> str:
    """The spelling of a project or an extra that pip asks for, by PEP 503."""
    return re.sub(r"[-_.]+", "-", name.strip()).lower()


def may_hold(marker: str | None, extra: str) -> bool:
    """Whether the marker may be true on some machine, for an install with `extra`.

    Users' machines differ, so every comparison that is not about the extra counts as true.
    """
    if marker is None:
        return True
    logic = COMPARISON.sub(lambda found: f" {comparison_may_hold(found, extra)} ", marker)
    try:
        return value_of(ast.parse(logic.strip(), mode="eval").body)
    except (SyntaxError, ValueError):
        raise MirrorError(f"cannot read the marker {marker.strip()!r}") from None


def comparison_may_hold(comparison: re.Match[str], extra: str) -> bool:
    left, operator, right = comparison.groups()
    if "extra" not in (left, right) or operator not in ("==", "!="):
        return True
    quoted = right if left == "extra" else left
    return (normalised(quoted[1:-1]) == extra) == (operator == "==")


def value_of(logic: ast.expr) -> bool:
    match logic:
        case ast.Constant(value=bool(value)):
            return value
        case ast.BoolOp(op=operator, values=operands):
            values = [value_of(operand) for operand in operands]
            return all(values) if isinstance(operator, ast.And) else any(values)
    raise ValueError


def parse_requirement(text: str) -> Requirement:
    found = REQUIREMENT.fullmatch(" ".join(text.split()))
    if found is None:
        raise MirrorError(f"cannot read the dependency {text!r}")
    # This reports a bad marker while the wheel's name is at hand.
    may_hold(found["marker"], NO_EXTRA)
    extras = frozenset(map(normalised, (found["extras"] or "").split(","))) - {NO_EXTRA}
    return Requirement(normalised(found["project"]), extras, found["url"], found["marker"])


def read_metadata(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise MirrorError(f"its file {damaged!r} is damaged")
            pattern = re.compile(r"[^/]+\.dist-info/METADATA")
            entries = [entry for entry in archive.infolist() if pattern.fullmatch(entry.filename)]
            if len(entries) != 1:
                raise MirrorError(f"it has {len(entries)} METADATA files, and should have one")
            if entries[0].file_size > MAX_METADATA_BYTES:
                raise MirrorError(f"its METADATA is larger than {MAX_METADATA_BYTES} bytes")
            return archive.read(entries[0]).decode(errors="replace")
    except (MirrorError, OSError):
        raise
    # zipfile passes on the errors of each of its decompressors.
    except Exception as error:
        raise MirrorError(f"it is not a whole zip file: {error}") from error


def read_wheel(mirror: Path, path: Path) -> Wheel:
    name = path.relative_to(mirror).as_posix()
    if not name.isprintable():
        raise MirrorError("its path has a control character, or is not UTF-8")
    found = WHEEL_NAME.fullmatch(path.name)
    if found is None:
        raise MirrorError("pip takes only a name like PROJECT-VERSION-PYTHON-ABI-PLATFORM.whl")
    project = normalised(found["project"])
    metadata = HeaderParser().parsestr(read_metadata(path))
    if normalised(metadata.get("Name", "")) != project:
        raise MirrorError(f"its METADATA is that of {metadata.get('Name')!r}")
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return Wheel(
        name=name,
        project=project,
        sha256=sha256,
        requires_python=metadata.get("Requires-Python"),
        requirements=[parse_requirement(text) for text in metadata.get_all("Requires-Dist", [])],
        extras=frozenset(map(normalised, metadata.get_all("Provides-Extra", []))),
    )


def find_wheels(folder: Path) -> Iterator[Path]:
    """It leaves out what lwpir does not serve: hidden files, and symbolic links."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_symlink():
            warn(f"{str(path)!r} is left out, because lwpir serves no symbolic link")
        elif path.is_dir():
            yield from find_wheels(path)
        elif path.is_file() and path.suffix == ".whl":
            yield path


def read_projects(mirror: Path) -> Projects:
    projects: Projects = defaultdict(list)
    faults = []
    for path in find_wheels(mirror):
        try:
            wheel = read_wheel(mirror, path)
            projects[wheel.project].append(wheel)
        except (MirrorError, OSError) as error:
            faults.append(f"\n  {str(path)!r}: {error}")
    # To go on without a wheel that is still being copied would take its page out of its group.
    if faults:
        raise MirrorError("nothing was written. Mend or remove these wheels:" + "".join(faults))
    if not projects:
        raise MirrorError(f"{mirror} has no wheels; `pip download --only-binary :all:` gets some")
    return dict(sorted(projects.items()))


def requirements_of(wheels: list[Wheel], extra: str) -> Iterator[Requirement]:
    for wheel in wheels:
        yield from (each for each in wheel.requirements if may_hold(each.marker, extra))


def dependencies(projects: Projects, project: str, extras: Iterable[str]) -> set[Requirement]:
    """What the project requires with `extras`, and what the extras that those name bring.

    A dependency's own page has its plain needs. Those of `dependency[extra]` belong to this page,
    since other users of the dependency do not want them.
    """
    found: set[Requirement] = set()
    waiting = [(project, extra) for extra in (NO_EXTRA, *extras)]
    while waiting:
        name, extra = waiting.pop()
        new = set(requirements_of(projects.get(name, []), extra)) - found
        found |= new
        waiting += [(each.project, wanted) for each in new for wanted in each.extras]
    return found


def page_name(project: str) -> str:
    return f"{PAGES}/{project}/index.html"


def needs_of(projects: Projects, project: str, extras: Iterable[str]) -> list[str]:
    """The names that the project's page needs. It warns of those that the mirror cannot give."""
    required = dependencies(projects, project, extras)
    for url in sorted({each.url for each in required if each.url}):
        warn(f"{project} depends on {url!r}, which pip would get from there, and not privately")
    others = {each.project for each in required if not each.url} - {project}
    # `pip download` leaves out what only other systems need, so that is not worth a warning.
    certain = {each.project for each in required if is_for_every_system(each.marker)}
    if lacking := sorted(others & certain - projects.keys()):
        warn(f"{project} depends on {', '.join(lacking)}, which the mirror lacks")
    pages = [page_name(other) for other in sorted(others & projects.keys())]
    return [wheel.name for wheel in projects[project]] + pages


def is_for_every_system(marker: str | None) -> bool:
    return all("extra" in (left, right) for left, _, right in COMPARISON.findall(marker or ""))


def link_to(wheel: Wheel) -> str:
    attributes = f'href="../../{quote(wheel.name)}#sha256={wheel.sha256}"'
    if wheel.requires_python:
        attributes += f' data-requires-python="{html.escape(wheel.requires_python)}"'
    return f"<a {attributes}>{html.escape(Path(wheel.name).name)}</a><br>\n"


def page_of(project: str, wheels: list[Wheel]) -> str:
    return f"{PAGE_START}<title>{project}</title>\n" + "".join(map(link_to, wheels))


def table_of(needs: dict[str, list[str]]) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    table.writerow(["file", "needs"])
    table.writerows([page, need] for page, names in needs.items() for need in names)
    return text.getvalue()


def write_if_changed(path: Path, text: str) -> bool:
    """A file that is touched gets a new version, and every client downloads its group again."""
    content = text.encode()
    if path.exists() and path.read_bytes() == content:
        return False
    path.parent.mkdir(parents=True, exist_ok=True)
    # lwpir serves no hidden file, so it never sees half of one.
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    return True


def is_our_page(path: Path) -> bool:
    return path.read_bytes().startswith(PAGE_START.encode())


def remove_old_pages(mirror: Path, projects: Projects) -> int:
    pages = (mirror / PAGES).glob("*/index.html")
    old = [page for page in pages if page.parent.name not in projects and is_our_page(page)]
    for page in old:
        page.unlink()
        # The folder may have other files.
        with suppress(OSError):
            page.parent.rmdir()
    return len(old)


def make_mirror(mirror: Path, table: Path, all_extras: bool) -> str:
    if table.resolve().is_relative_to(mirror.resolve()):
        raise MirrorError(f"{table} would be served as a file of the mirror; put it elsewhere")
    projects = read_projects(mirror)
    needs = {}
    for project, wheels in projects.items():
        page = mirror / page_name(project)
        if page.exists() and not is_our_page(page):
            raise MirrorError(f"nothing was written, because {page} is another program's page")
        extras = {extra for wheel in wheels for extra in wheel.extras} if all_extras else set()
        needs[page_name(project)] = needs_of(projects, project, extras)

    # The table comes first. A page that was served without its needs would give its users away.
    write_if_changed(table, table_of(needs))
    written = sum(
        write_if_changed(mirror / page_name(project), page_of(project, wheels))
        for project, wheels in projects.items()
    )
    removed = remove_old_pages(mirror, projects)
    wheel_count = sum(map(len, projects.values()))
    return (
        f"Projects: {len(projects)}. Wheels: {wheel_count}. "
        f"Pages written: {written}. Pages removed: {removed}."
    )


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mirror", type=Path, help="the folder that has the wheels, at any depth")
    parser.add_argument("needs", type=Path, help="where to write the table, outside that folder")
    parser.add_argument(
        "--all-extras",
        action="store_true",
        help="let a page need what its extras do too, so that PROJECT[EXTRA] is one query",
    )
    arguments = parser.parse_args()
    try:
        print(make_mirror(arguments.mirror, arguments.needs, arguments.all_extras))
    except (MirrorError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
