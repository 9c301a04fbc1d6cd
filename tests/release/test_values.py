"""A release's digests hold, and its stored files open whole. Cycles, bytes and joules may be corrected."""

import csv
from pathlib import Path

import pytest
from release import commands, values


def test_every_platform_keeps_its_digests_at_every_width(promised):
    assert {platform: values.digests(platform) for platform in promised["digests"]} == promised["digests"]


def test_training_keeps_its_digests(promised):
    assert values.training_digests() == promised["training_digests"]


@pytest.mark.parametrize("name", values.READINGS)
def test_a_stored_file_reads_as_it_did(name, promised):
    released, today = promised["readings"][name], values.reading(name)
    expected = {path: pytest.approx(x, 1e-6, 0) if type(x) is float else x for path, x in released.items()}
    assert {path: today.get(path, "gone") for path in released} == expected


def rows_of(name):
    rows = csv.DictReader(Path(name).read_text("utf-8").splitlines())
    return {(row["platform"], row["nb.kib"]): row for row in rows if row["check"]}


@pytest.mark.parametrize("name", ["finished.csv", "unfinished.csv"])
def test_a_stored_sweep_is_completed_and_keeps_its_rows(name, release):
    points, before = rows_of("finished.csv").keys(), rows_of(name)
    commands.printed(f"{commands.SWEEP} --out {name}")
    after = rows_of(name)
    assert after.keys() == points
    for point, row in before.items():
        cells = {column: row[column] for column in row.keys() - {"format", "sweep", "point", "check"}}
        assert cells.items() <= after[point].items()
