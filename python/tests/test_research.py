import math
import pickle
import typing
from fractions import Fraction

import numpy
import pandas
import pytest

import lwpir


def entropy(p):
    return -p * math.log2(p) - (1 - p) * math.log2(1 - p)


def assert_fields_are_declared(record):
    declared = {name for name in typing.get_type_hints(type(record)) if not name.startswith("_")}
    assert set(record) == declared
    for value in record.values():
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, dict):
                assert_fields_are_declared(part)


def test_a_plan_without_leakage_sends_every_file_at_the_rate_distortion_limit():
    plan = lwpir.plan(files=3, distortion=0.1, leakage=Fraction(1, 3), pool="limit")
    assert plan.rate == pytest.approx(3 * (1 - entropy(0.1)))
    assert plan.classes[0].files == 3 and plan.maximal_leakage_bits == pytest.approx(0)
    assert pickle.loads(pickle.dumps(plan)) == plan
    with pytest.raises(lwpir.UsageError):
        lwpir.plan(files=3, distortion=0.1, leakage=0.1)


def test_a_curve_is_a_table():
    distortions = numpy.linspace(0.1, 0.3, 3)
    points = lwpir.curve(files=16, leakage=[1 / 16, 1], distortion=distortions, pool="limit")
    table = pandas.DataFrame(points)
    assert list(table.columns) == ["pool", "leakage", "distortion", "rate", "method"]
    expected = [files * (1 - entropy(d)) for files in (16, 1) for d in distortions]
    assert list(table["rate"]) == pytest.approx(expected)


def test_a_broken_promise_is_a_result(files):
    drawn = lwpir.measure(files, leakage=1 / 8, workload="stateless", trials=50)
    assert drawn.verdict == "broken" and drawn.leakage.measured > 0.5
    sweep = lwpir.measure(files, leakage=[1 / 8], workload="stateless", groups=True, trials=50)
    assert pandas.json_normalize(sweep)["leakage.measured"][0] < 0.3


def test_a_comparison_has_three_ways_for_each_workload(files):
    table = pandas.DataFrame(lwpir.compare(files, leakage=1 / 8, trials=2, batch=10))
    assert list(table["decoys"][table["workload"] == "folder"]) == ["drawn", "group", "group"]


def test_the_types_declare_just_the_fields_of_the_json(files):
    with lwpir.serve(files) as server:
        client = lwpir.Client(server.address)
        records = [client.list()[0], client.fetch("album00/00.bin", leakage=1 / 8)]
    for record in [
        *records,
        lwpir.saved()[0],
        lwpir.publish(files, "site"),
        lwpir.plan(files, distortion=0, leakage=1 / 8),
        lwpir.curve(files, distortion=0, leakage=1 / 8)[0],
        lwpir.measure(files, leakage=1 / 8, trials=4),
    ]:
        assert_fields_are_declared(record)
