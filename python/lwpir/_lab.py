"""`measure` and `compare`."""

from typing import Any, Literal, TypeAlias, Unpack, overload

from lwpir._call import Counts, Guarantee, NeedsOptions, Number, Numbers, Whole, call, is_several
from lwpir._paths import PathName, PathNames, expanded
from lwpir._records import Findings

WorkloadOfOneResult: TypeAlias = Literal[
    "single", "stateless", "renamed", "removed", "updates", "news", "folder", "newest", "links"
]
Workload: TypeAlias = WorkloadOfOneResult | Literal["crowd", "task"]


class CompareOptions(NeedsOptions, total=False):
    trials: Whole
    seed: Whole
    prior: PathNames | Counts
    trace: PathNames
    churn: Number
    batch: Whole
    group_size: Whole
    bundle: Whole
    report: PathName
    state: PathName


class MeasureOptions(CompareOptions, total=False):
    groups: bool
    repeats: Whole
    guarantee: Guarantee
    scheme: PathName
    sampler: Literal["ours", "fresh-decoys", "uniform-decoys"]
    export: PathName
    no_compare: bool


@overload
def measure(
    folder: PathName,
    *,
    leakage: Number | None = None,
    distortion: Number | None = None,
    psnr: Number | None = None,
    snr: Number | None = None,
    workload: WorkloadOfOneResult | None = None,
    **options: Unpack[MeasureOptions],
) -> Findings: ...


@overload
def measure(
    folder: PathName,
    *,
    leakage: Numbers | None = None,
    distortion: Numbers | None = None,
    psnr: Numbers | None = None,
    snr: Numbers | None = None,
    workload: Workload | None = None,
    **options: Unpack[MeasureOptions],
) -> Findings | list[Findings]: ...


def measure(
    folder: PathName,
    *,
    leakage: Numbers | None = None,
    distortion: Numbers | None = None,
    psnr: Numbers | None = None,
    snr: Numbers | None = None,
    workload: Workload | None = None,
    **options: Unpack[MeasureOptions],
) -> Findings | list[Findings]:
    """Runs real fetches on `folder`, and plays a server that guesses what each user wanted.

    A broken promise raises nothing: the result's `verdict` is then "broken".

    Args:
        leakage: What each fetch asks for, with `distortion`, `psnr` or `snr`. A list of values
            makes a sweep.
        workload: What the users do. By default each fetches one file.
        trace: Access logs, or tables of users and names, to replay in place of a workload.
        groups: Let the server publish groups, with `group_size` and `bundle` as for `serve`.
        needs: With `page_needs` and `parts`, as for `serve`. "task" and "links" need them.
        prior: How popular the files are: tables or access logs, or a dict of names and counts.
        trials: The number of users, who each make `repeats` fetches.
        seed: Fixes every wanted file, group, query and guess.
        report: Where to write a page with plots and, unless `no_compare`, the table of `compare`.
        options: Every other flag of `lwpir measure`.

    Returns:
        The findings. They are a list for a sweep, and for the workload "crowd" with groups, which
        are planned without the prior and then with it. "task" too gives two: file by file, and
        then with one query.
    """
    targets = {"leakage": leakage, "distortion": distortion, "psnr": psnr, "snr": snr}
    # A report names the folder as it was given, so an absolute path would tell its readers more.
    found: Any = call("measure", [expanded(folder)], {**targets, "workload": workload, **options})
    if isinstance(found, list):
        return [Findings(findings) for findings in found]
    return [Findings(found)] if any(map(is_several, targets.values())) else Findings(found)


def compare(
    folder: PathName,
    *,
    leakage: Number,
    distortion: Number | None = None,
    psnr: Number | None = None,
    snr: Number | None = None,
    **options: Unpack[CompareOptions],
) -> list[Findings]:
    """Runs every workload on drawn decoys, groups and bundles, as `lwpir measure --compare` does.

    The arguments are those of `measure`. Experiments that the folder does not suit are left out.
    """
    targets = {"leakage": leakage, "distortion": distortion, "psnr": psnr, "snr": snr}
    found = call("measure", [expanded(folder)], {**targets, "compare": True, **options})
    return [Findings(findings) for findings in found]
