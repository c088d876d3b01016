"""The results. Each has the fields of the command line's JSON."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

Verdict: TypeAlias = Literal["kept", "inconclusive", "broken"]
Decoys: TypeAlias = Literal["group", "drawn"]


class Record(dict[str, Any]):
    """A dict whose keys are attributes too. A list of them is a table for `pandas.DataFrame`."""

    _parts: ClassVar[Mapping[str, type["Record"]]] = {}

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        for name, part in self._parts.items():
            if (value := self.get(name)) is not None:
                self[name] = [part(x) for x in value] if isinstance(value, list) else part(value)

    # A type checker that saw this would accept any misspelt name.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self:
                raise AttributeError(f"{type(self).__name__} has no field {name!r}")
            return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self.items())
        return f"{type(self).__name__}({fields})"


class Share(Record):
    """A class of queries: how often it is used, how many files it names, and what it costs."""

    probability: float
    files: int
    codec: str
    rate: float
    distortion: float


class Plan(Record):
    """A scheme's figures. The rate is the download counted in files, and the limit its least."""

    _parts: ClassVar = {"classes": Share}
    files: int
    rate: float
    distortion: float
    leakage: float
    maximal_leakage_bits: float
    mutual_information_bits: float
    limit: float
    classes: list[Share]
    block: int | None
    guarantee: str


class Point(Record):
    """A point of a curve. On pictures and signals, the distortion is a level in dB."""

    pool: str
    leakage: float
    distortion: float
    rate: float
    method: str


class Entry(Record):
    """A file of a server."""

    name: str
    bytes: int


class Saved(Record):
    """What the client remembers of one name."""

    name: str
    hidden_among: int | None
    decoys: list[str]
    leakage: float | None
    way: Decoys
    kept: bool


class Published(Record):
    """What `publish` wrote."""

    fingerprint: str
    files: int
    groups: int
    written_bytes: int
    site_bytes: int
    catalog_bytes: int
    encoded_answers: int
    removed_files: int
    serial: int


class PublishedRecords(Record):
    """What `publish_records` wrote, and what a lookup leaks and costs beside a fixed prefix."""

    fingerprint: str
    records: int
    key_column: str
    groups: int
    median_group: int
    head: int
    head_bytes: int
    leakage: float
    worst_leakage: float
    lookup_bytes: int
    prefix_leakage: float
    prefix_worst_leakage: float
    prefix_lookup_bytes: int
    written_bytes: int
    site_bytes: int
    site_files: int
    removed_files: int
    serial: int
    distinct_keys: int


class Found(Record):
    """The records of a key, which are none if it is absent, and what its lookup showed."""

    key: str
    records: list[dict[str, Any]]
    leakage: float | None
    bits: int
    wire_bytes: int


class Figure(Record):
    """A measured quantity beside its plan, with its 95% interval from `low` to `high`."""

    planned: float
    measured: float | None
    low: float | None
    high: float | None
    kept: bool
    verdict: Verdict
    trials_needed: int | None


class Guess(Figure):
    """How often one of the server's ways of guessing was right."""

    name: str
    trials: int


class Bits(Record):
    """A leakage in bits."""

    planned: float
    measured: float


class Step(Record):
    """A walk from link to link, after so many `pages`: its leakage, and what it has cost."""

    _parts: ClassVar = {"leakage": Figure}
    pages: int
    leakage: Figure
    queries: float
    median_bytes: float


class Findings(Record):
    """What an experiment found. `pandas.json_normalize` gives each figure's fields a column."""

    _parts: ClassVar = {
        "rate": Figure,
        "distortion": Figure,
        "leakage": Figure,
        "guesses": Guess,
        "by_pages": Step,
        "maximal_leakage_bits": Bits,
        "mutual_information_bits": Bits,
    }
    trials: int
    files: int
    rate: Figure
    distortion: Figure
    leakage: Figure
    limit: float | None
    guesses: list[Guess]
    passed: bool
    verdict: Verdict
    trials_needed: int | None
    workload: str
    decoys: Decoys
    bundle: int | None
    uses_prior: bool
    with_needs: bool
    queries: float
    by_pages: list[Step]
    refused: float
    median_cost: float | None
    p90_cost: float | None
    maximal_leakage_bits: Bits
    mutual_information_bits: Bits | None
