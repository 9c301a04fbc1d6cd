"""A release's digests hold, and its stored files open whole. Cycles, bytes and joules may be corrected."""

import csv
from pathlib import Path

import pytest
from release import commands, values

from shiftbnn.cli.main import main


def test_every_platform_keeps_its_digests_at_every_width(promised):
    assert {platform: values.digests(platform) for platform in promised["digests"]} == promised["digests"]


def test_training_keeps_its_digests(promised):
    assert values.training_digests() == promised["training_digests"]


@pytest.mark.parametrize("name", values.READINGS)
def test_a_stored_file_reads_as_it_did(name, promised):
    released, today = promised["readings"][name], values.reading(name)
    expected = {path: pytest.approx(x, 1e-6, 0) if type(x) is float else x for path, x in released.items()}
    assert {path: today.get(path, "gone") for path in released} == expected


def test_a_finished_sweep_shows_its_own_rows_and_stays_as_it_is(release):
    before = Path("finished.csv").read_bytes()
    shown = commands.json_of(f"{commands.SWEEP} --out finished.csv")["rows"]
    stored = list(csv.DictReader(before.decode().splitlines()))
    for column in ("platform", "nb.kib", "status", "cycles", "dram_bytes", "version"):
        assert ["" if row[column] is None else str(row[column]) for row in shown] == [
            row[column] for row in stored
        ]
    assert Path("finished.csv").read_bytes() == before


def test_an_unfinished_sweep_is_neither_lost_nor_mixed_with_another_releases_rows(release, capsys):
    path = Path("unfinished.csv")
    before = path.read_bytes()
    if main(f"{commands.SWEEP} --out {path}".split()) == 0 and path.read_bytes() != before:
        assert path.read_bytes() == Path("finished.csv").read_bytes()  # as only that release can
    else:
        assert path.read_bytes() == before
        assert release.name in "".join(capsys.readouterr())
