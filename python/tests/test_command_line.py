"""The package keeps up with the command line: its flags, and its kinds of error."""

import inspect
import re
import subprocess
import typing
from pathlib import Path

import pytest

import lwpir
from lwpir import _errors, _paths

CHECKOUT = Path(__file__).parents[2]

# For each command, the functions that take its flags between them, and the flags that they set.
CALLS = {
    "plan": ([lwpir.plan], set()),
    "curve": ([lwpir.curve], set()),
    "measure": ([lwpir.measure], {"compare"}),
    "serve": ([lwpir.serve], set()),
    "publish": ([lwpir.publish], set()),
    "publish-records": ([lwpir.publish_records], set()),
    "lookup": ([lwpir.Client.__init__, lwpir.Client.lookup], set()),
    "list": ([lwpir.Client.__init__], set()),
    "fetch": ([lwpir.Client.__init__, lwpir.Client.fetch], set()),
    "gateway": ([lwpir.Client.__init__, lwpir.Client.gateway], set()),
    "saved": ([lwpir.saved], set()),
    "forget": ([lwpir.forget], set()),
}
# Python returns the JSON, and has its own help.
NO_KEYWORD = {"json", "help"}
# A result, a KeyboardInterrupt, and the plain `lwpir.Error`.
NO_EXCEPTION = {"broken_promise", "interrupted", "other"}


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    for each in parameters:
        if each.kind is each.VAR_KEYWORD:
            keywords |= set(typing.get_args(each.annotation)[0].__annotations__)
    return keywords


def flags_of(command_path, command):
    """The name of each flag's value, by the flag's keyword."""
    text = subprocess.check_output([command_path, command, "--help"], text=True, timeout=60)
    flags = dict(re.findall(r"^ {2,6}(?:-\w, )?--([a-z-]+)(?: <(.*?)>)?", text, re.MULTILINE))
    flags |= dict.fromkeys(re.findall(r"\[alias(?:es)?:\s+--([a-z-]+)", text), "")
    return {flag.replace("-", "_"): value for flag, value in flags.items()}


@pytest.mark.parametrize("command", CALLS)
def test_each_flag_is_a_keyword_and_each_keyword_a_flag(command, command_path):
    functions, set_by_us = CALLS[command]
    flags = flags_of(command_path, command).keys() - NO_KEYWORD - set_by_us
    keywords = set().union(*map(keywords_of, functions))
    # A client passes this one on only when it fetches.
    keywords -= {"parallel"} if command in ("list", "lookup") else set()
    # A site of records has no catalog.
    keywords -= {"max_catalog"} if command == "lookup" else set()
    # Every command takes --state, but a plan has no use for it.
    flags -= {"state"} if command == "plan" else set()
    places = " or ".join(
        f"`{each.__qualname__}` in python/{each.__module__.replace('.', '/')}.py"
        for each in functions
    )
    assert not flags - keywords, (
        f"`lwpir {command}` has flags that Python lacks. Add the keywords {sorted(flags - keywords)}, "
        f"each with its type, to {places}: to the TypedDict of its `**options` if it has one, and "
        "otherwise as a keyword-only parameter that it passes on."
    )
    assert not keywords - flags, (
        f"`lwpir {command}` has no flags for {sorted(keywords - flags)}. Remove them from {places}."
    )


def test_each_flag_that_takes_a_path_is_known_as_one(command_path):
    flags = [flag for command in CALLS for flag in flags_of(command_path, command).items()]
    paths = {keyword for keyword, value in flags if re.match("FILE|DIR|PATH", value)}
    assert paths == _paths.KEYWORDS, (
        f"In `KEYWORDS` of python/lwpir/_paths.py, add {sorted(paths - _paths.KEYWORDS)} and "
        f"remove {sorted(_paths.KEYWORDS - paths)}."
    )


def kinds_in_the_code():
    sources = [path for crate in ("src", "client") for path in (CHECKOUT / crate).rglob("*.rs")]
    function = re.compile(r"^( *)[^\n]*fn kind\([^\n]*str \{$(.*?)^\1\}", re.MULTILINE | re.DOTALL)
    bodies = [body for path in sources for _, body in function.findall(path.read_text())]
    return set(re.findall(r'"([a-z_]+)"', "".join(bodies)))


def test_each_kind_of_error_has_its_exception_and_its_row_in_the_manual():
    ours = {kind: each.__name__ for each, kinds in _errors._KINDS.items() for kind in kinds}
    theirs = kinds_in_the_code() - NO_EXCEPTION
    assert theirs == ours.keys(), (
        f"In `_KINDS` of python/lwpir/_errors.py, add {sorted(theirs - ours.keys())} to the "
        f"exception that suits each, and remove {sorted(ours.keys() - theirs)}."
    )
    manual = (CHECKOUT / "docs/python.md").read_text()
    rows = re.findall(r"^\| `(\w+Error)`.*\|(.*)\|$", manual, re.MULTILINE)
    listed = {kind: name for name, kinds in rows for kind in re.findall(r"`(\w+)`", kinds)}
    assert listed == ours, "The table of exceptions in docs/python.md must match `_KINDS`."
