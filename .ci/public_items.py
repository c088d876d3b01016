"""A library's public interface, read from rustdoc's pages, which leave hidden items out.

This stands in for cargo-semver-checks, which takes longer to compile than the whole project.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path

HEADER = re.compile(r'<h[34] class="code-header">(.*?)</h[34]>', re.DOTALL)
FIELD = re.compile(r'<span id="(structfield|variant\.\w+)\.[^>]*>.*?<code>(.*?)</code>', re.DOTALL)
DECLARATION = re.compile(r'<pre class="rust item-decl">(.*?)</pre>', re.DOTALL)
TRAIT = re.compile(r'<section id="impl-([^"]*-for-[^"]*)"[^>]*>.*?<h3[^>]*>(.*?)</h3>', re.DOTALL)
# These follow from private fields, and cannot be named on stable Rust.
UNSTABLE_TRAITS = ("Freeze", "UnsafeUnpin", "StructuralPartialEq")


def plain(markup: str) -> str:
    """A signature without what a caller cannot depend on: layout, and the parameters' names."""
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())
    text = re.sub(r",? (?=\))|(?<=\() ", "", text).replace("const fn", "fn")
    if " fn " in text:
        return re.sub(r"(?:(?<=\()|(?<=, ))(?:\w+|\([\w, ]+\)): ", "", text)
    return text.partition(" = ")[0] if text.startswith("pub const") else text


def items_of(page: Path) -> Iterator[str]:
    text = page.read_text().partition('<h2 id="blanket-implementations"')[0]
    own = re.split(r'<h2 id="(?:trait-implementations|synthetic-implementations|deref-)', text)[0]
    yield "exists"
    yield from (plain(markup) for markup in HEADER.findall(own))
    yield from (f"{owner} {plain(markup)}" for owner, markup in FIELD.findall(own))
    for name, markup in TRAIT.findall(text):
        if not name.startswith(UNSTABLE_TRAITS) and "!" not in plain(markup):
            yield plain(markup)

    declaration = "".join(plain(markup) for markup in DECLARATION.findall(own))
    if not page.name.startswith(("struct.", "enum.")):
        yield declaration
    elif not declaration.startswith("#[non_exhaustive]") and "private fields" not in declaration:
        # Users can build or match such a type in full, so even an addition breaks them.
        yield f"closed: {declaration}"


def public_items(docs: Path) -> set[str]:
    """Each item of the lwpir libraries, as its page and a line that describes it."""
    pages = [page for page in docs.glob("lwpir_*/**/*.*.html") if "Redirect" not in title_of(page)]
    return {f"{page.relative_to(docs)}: {item}" for page in pages for item in items_of(page)}


def title_of(page: Path) -> str:
    return page.read_text().partition("<title>")[2].partition("</title>")[0]
