import codecs
import csv
import io
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftbnn import configure, simulate
from shiftbnn.cli.main import main
from shiftbnn.platforms.costs.resources import resources
from shiftbnn.studies.parallel import Failure
from shiftbnn.studies.sweep import run
from shiftbnn.studies.sweep.contents import parse
from shiftbnn.studies.sweep.pareto import OBJECTIVES, pareto_fronts
from shiftbnn.studies.sweep.plan import plan_sweep
from shiftbnn.studies.sweep.rows import typed
from shiftbnn.studies.sweep.table import open_table
from support.processes import lines_in, python_module, wait_until

SAMPLE = Path(__file__).parent / "samples" / "format1.csv"
NETWORK = """name = "{name}"
layer = [{{kind = "input", shape = [1, 4, 4]}}, {{kind = "fc", outputs = {outputs}}}]
"""
HOSTILE_NAME = "=1+1,[red]ε$^$\\u001b[2J"
GRID = ("--vary", "platform=rc-acc,mine.toml", "--vary", "nb.kib=0,64,192")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.toml").write_text(NETWORK.format(name=HOSTILE_NAME, outputs=10), encoding="utf-8")
    Path("mine.toml").write_text("spu.count = 8")


@pytest.fixture
def measured(monkeypatch):
    """Runs the points in this process, last first, and lists them."""
    points = []

    def run_here(function, tasks, jobs):
        for index, task in reversed(list(enumerate(tasks))):
            points.append(task)
            yield index, function(task)

    monkeypatch.setattr(run, "run_on_cores", run_here)
    return points


def sweep(*arguments):
    return main(["sweep", "net.toml", "--out", "out.csv", *(arguments or GRID)])


@pytest.fixture
def whole(measured, capsys):
    """The bytes of a finished sweep."""
    assert sweep() == 0
    measured.clear()
    capsys.readouterr()
    return Path("out.csv").read_bytes()


def cells_of(data):
    return list(csv.reader(io.StringIO(data.decode())))


def saved_as(cells, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(cells)
    return text.getvalue().encode(encoding)


def respelt(cells, spell):
    """As a spreadsheet writes the same values."""

    def again(cell):
        is_number = re.fullmatch(r"[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?", cell)
        return spell(float(cell)) if is_number else cell.upper() if cell in ("true", "false") else cell

    return [list(map(again, row)) for row in cells]


def test_rows_are_the_product_and_agree_with_single_runs(measured, capsys):
    assert sweep(*GRID, "--samples", "4", "--json") == 0
    report = json.loads(capsys.readouterr().out)
    rows = report["rows"]
    assert [(row["platform"], row["nb.kib"]) for row in rows] == [
        (platform, kib) for platform in ("rc-acc", "mine") for kib in (0, 64, 192)
    ]
    assert [row["status"] for row in rows] == ["impossible", "ok", "ok"] * 2
    assert "nb.kib" in rows[0]["reason"] and rows[0]["cycles"] is None
    assert [row["pareto"] for row in rows[3:]] == [False, True, False]
    config = configure(settings={key: rows[4][key] for key in configure().settings()})
    assert config.settings() == configure("mine.toml", {"samples": 4, "nb.kib": 64}).settings()
    result = simulate("net.toml", config)
    assert (rows[4]["cycles"], rows[4]["dram_bytes"]) == (result.cycles, result.dram_bytes.total)
    assert rows[4]["energy_joules"] == pytest.approx(result.energy_joules.total, rel=1e-11)
    assert rows[4]["bram"] == resources(config).total.bram
    in_file = [typed(row) for row in parse(Path("out.csv").read_bytes()).rows]
    assert [row | {"pareto": None} for row in in_file] == [row | {"pareto": None} for row in rows]


def test_names_stay_text_in_the_file_the_terminal_and_the_plot(whole, capsys):
    assert cells_of(whole)[1][0] == "'=1+1,[red]ε$^$\\x1b[2J"
    assert sweep(*GRID, "--plot", "front.svg") == 0
    printed = capsys.readouterr().out
    assert "Pareto front of =1+1,[red]ε$^$\\x1b[2J" in printed
    assert "6 of 6 points, 2 impossible, 6 from an earlier run" in printed
    assert max(map(len, printed.splitlines())) <= 80
    assert "Pareto front" in Path("front.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary spu.cuont=4,8", "did you mean 'spu.count'"),
        ("--set spu.cuont=4", "did you mean 'spu.count'"),
        ("--vary spu.count=4,eight", "spu.count is 'eight'"),
        ("--vary spu.count=4,,8", "an empty value"),
        ("--vary spu.count", "KEY=VALUE"),
        ("--vary spu.count=8,8.0", "spu.count 8 is listed twice"),
        ("--vary spu.count=4 --vary SPU.count=8", "has spu.count twice"),
        ("--vary samples=4,8 --samples 2", "samples is both varied and set"),
        ("--vary platform=rc-acc,RC-Acc", "platform rc-acc is listed twice"),
        ("--vary platform=rc-ac", "did you mean 'rc-acc'"),
        ("--vary mapping=rc,nm0", "unknown mapping"),
        ("--vary spu.count=4,8 --set dram.channels=0", "dram.channels is 0"),
        (" ".join(f"--vary {key}={'1,' * 99}1" for key in ("seed", "nb.kib", "batch")), "1,000,000 points"),
        ("--jobs 0", "--jobs is 0"),
        ("--plot front.bmp", "must end in .png"),
        ("--plot nowhere/front.png", "no folder"),
        ("--out .", "is a folder or a device"),
        ("--out nowhere/out.csv", "no folder"),
        ("--scheduler 8786", "an address such as"),
        ("--scheduler http://127.0.0.1:1", "an address such as"),
        ("--jobs 2 --scheduler 8786", "give one of them"),
        ("--out same.png --plot same.png", "both name same.png"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, message, measured, capsys):
    assert sweep(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not measured and not Path("out.csv").exists()


def test_a_name_that_no_font_has_is_spelt_out_in_the_plot(measured, capsys, recwarn):
    Path("net.toml").write_text(NETWORK.format(name="сеть\U00030ede", outputs=10), encoding="utf-8")
    assert sweep("--plot", "front.svg") == 0
    assert "сеть\\U00030ede" in Path("front.svg").read_text(encoding="utf-8")
    assert "no installed font has '\U00030ede'" in capsys.readouterr().err
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def test_a_number_out_of_range_is_a_warning_and_a_row(measured, capsys):
    assert sweep("--vary", "spu.count=-1,2") == 0
    assert "warning: spu.count is -1" in capsys.readouterr().err
    rows = parse(Path("out.csv").read_bytes()).rows
    assert [(row["spu.count"], row["status"]) for row in rows] == [("-1", "impossible"), ("2", "ok")]


def test_files_that_hold_one_name_go_by_their_paths():
    Path("copy.toml").write_text(NETWORK.format(name="b-mlp", outputs=3))
    points = plan_sweep(["b-mlp", "copy.toml"], {}, {}, "shift-bnn").points.values()
    assert [point.network.name for point in points] == ["b-mlp", "copy.toml"]


def test_a_file_cut_at_any_byte_keeps_exactly_its_whole_rows(whole):
    lines = whole.splitlines(keepends=True)
    start = len(lines[0] + lines[1])
    for cut in range(start, start + len(lines[2]) + 1):
        assert len(parse(whole[:cut]).rows) == (2 if cut >= start + len(lines[2]) - 1 else 1)


@pytest.mark.parametrize(("cut", "reruns"), [(0, 6), (30, 6), (-1, 0), (-5, 1), (-200, 1)])
def test_a_torn_file_is_completed(whole, cut, reruns, measured):
    Path("out.csv").write_bytes(whole[:cut])
    assert sweep() == 0
    assert (len(measured), Path("out.csv").read_bytes()) == (reruns, whole)


@pytest.mark.parametrize(
    "resave",
    [
        lambda cells: saved_as(cells, "utf-8-sig", quoting=csv.QUOTE_ALL),
        lambda cells: saved_as(cells, "utf-16", delimiter="\t"),
        lambda cells: saved_as(respelt(cells, "{:.14E}".format), "utf-16-be"),
        lambda cells: saved_as(
            respelt(cells, lambda x: f"{x:,.24f}".translate({44: 46, 46: 44})), delimiter=";"
        ),
        lambda cells: saved_as([["sep=,"], *([*row, "", ""] for row in cells)]),
        lambda cells: saved_as([row[::-1] for row in cells], delimiter=";"),
        lambda cells: saved_as([cells[0], *cells[:0:-1], cells[1], [""] * 9]),
    ],
)
def test_another_dialect_or_order_is_read_and_a_deleted_row_runs_again(whole, resave, measured):
    Path("out.csv").write_bytes(resave(cells_of(whole)[:-1]))
    assert sweep() == 0
    assert (len(measured), Path("out.csv").read_bytes()) == (1, whole)


def test_tidying_keeps_a_link_and_the_files_mode(whole):
    Path("out.csv").unlink()
    Path("real.csv").write_bytes(codecs.BOM_UTF8 + whole)
    Path("real.csv").chmod(0o600)
    Path("out.csv").symlink_to("real.csv")
    assert sweep() == 0
    assert Path("real.csv").read_bytes() == whole and Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert sorted(path.name for path in Path().iterdir()) == ["mine.toml", "net.toml", "out.csv", "real.csv"]


def edited(data, column, text):
    cells = cells_of(data)
    cells[-1][cells[0].index(column)] = text
    return saved_as(cells).rstrip()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda data: edited(data, "seconds", "1.2E-06"),
            "line 7 is not as .*column 'seconds' holds '1.2e-06'",
        ),
        (lambda data: edited(data, "nb.kib", "193"), "column 'nb.kib' holds '193', not '192'"),
        (lambda data: edited(data, "point", "p1"), "column 'point' names no point"),
        (lambda data: edited(data, "format", "3"), "its format is 3"),
        (lambda data: data.replace(b",false,", b",TRUE,", 1), "line 2 .*column 'inference' holds 'true'"),
        (lambda data: saved_as([[*row, "note"] for row in cells_of(data)]), "column 'note' was added"),
        (lambda data: saved_as([row[:5] + row[6:] for row in cells_of(data)]), "column 'cycles' was removed"),
        (lambda data: saved_as([*cells_of(data)[:-1], [*cells_of(data)[-1], "note"]]), "has no heading"),
        (lambda data: b"my thesis", "not a sweep's file"),
        (lambda data: b"PK\3\4\0\xff" * 50_000, "not a sweep's file"),
    ],
)
def test_a_changed_or_foreign_file_is_refused_untouched(whole, change, message, measured, capsys):
    Path("out.csv").write_bytes(change(whole))
    assert sweep() == 2
    assert re.search(message, capsys.readouterr().err)
    assert not measured and Path("out.csv").read_bytes() == change(whole)


@pytest.mark.parametrize("what", ["list", "setting", "network", "platform"])
def test_another_sweeps_file_is_refused_untouched(whole, what, capsys):
    Path("out.csv").write_bytes(whole[:-9])
    arguments = {"list": (*GRID[:3], "nb.kib=0,64"), "setting": (*GRID, "--bits", "8")}.get(what, GRID)
    if what == "network":
        Path("net.toml").write_text(NETWORK.format(name=HOSTILE_NAME, outputs=11), encoding="utf-8")
    elif what == "platform":
        Path("mine.toml").write_text("spu.count = 9")
    assert sweep(*arguments) == 2
    assert "another sweep" in capsys.readouterr().err
    assert Path("out.csv").read_bytes() == whole[:-9]


def test_a_file_has_one_writer_even_after_it_was_rewritten(whole):
    plan = plan_sweep(
        ["net.toml"], {"platform": ["rc-acc", "mine.toml"], "nb.kib": ["0", "64", "192"]}, {}, ""
    )
    Path("out.csv").write_bytes(whole[:-9])
    with open_table(Path("out.csv"), plan):
        assert sweep() == 2
    assert sweep() == 0


def test_a_point_that_kills_its_workers_is_left_for_the_next_run(whole, monkeypatch, capsys):
    Path("out.csv").write_bytes(whole[:-9])
    with monkeypatch.context() as patch:
        patch.setattr(run, "measure", lambda point: Failure("its worker died"))
        assert sweep() == 1
    assert "nb.kib=192: its worker died" in " ".join(capsys.readouterr().err.split())
    assert lines_in(Path("out.csv")) == 6
    assert sweep() == 0
    assert Path("out.csv").read_bytes() == whole


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_leaves_no_workers_and_is_completed(signal_number, measured, capsys):
    command = ["sweep", "b-mlp", "--vary", f"seed={','.join(map(str, range(16)))}", "--jobs", "2", "--out"]
    out = Path("killed.csv")
    with python_module("shiftbnn", *command, out, stderr=subprocess.PIPE, start_new_session=True) as process:
        wait_until(lambda: lines_in(out) >= 3)
        process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(process.pid).children()
        assert main([*command, str(out)]) == 2
        assert "another run is writing it" in capsys.readouterr().err
        # Ctrl-C reaches the whole group, and `kill -9` only the parent.
        (os.killpg if signal_number == signal.SIGINT else os.kill)(process.pid, signal_number)
        process.send_signal(signal.SIGCONT)
        # The workers share the pipe, so it ends only when the last of them has.
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert len(workers) >= 2
    assert process.returncode == (130 if signal_number == signal.SIGINT else -signal.SIGKILL)
    saved = parse(out.read_bytes()).rows
    assert 2 <= len(saved) < 16
    assert main([*command, str(out)]) == 0
    rows = parse(out.read_bytes()).rows
    assert len(measured) == 16 - len(saved)
    assert [row["seed"] for row in rows] == [str(seed) for seed in range(16)]
    assert all(row in rows for row in saved)


SAMPLE_SWEEP = ["sweep", "b-lenet", "--vary", "nb.kib=0,96,192", "--out", "old.csv"]


@pytest.mark.parametrize("resave", [bytes, lambda data: saved_as(respelt(cells_of(data), repr), "cp1252")])
def test_an_earlier_releases_finished_file_shows_its_own_rows(resave, measured, capsys):
    Path("old.csv").write_bytes(data := resave(SAMPLE.read_bytes()))
    assert main([*SAMPLE_SWEEP, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["rows_version"] == "0.1.0"
    rows = [(row["nb.kib"], row["cycles"], row["pareto"]) for row in report["rows"]]
    assert rows == [(0, None, False), (96, 207088, True), (192, 207088, False)]
    assert main([*SAMPLE_SWEEP, "--plot", "old.svg"]) == 0
    assert "3 of 3 points, 1 impossible, 3 from shiftbnn 0.1.0" in capsys.readouterr().out
    assert not measured and Path("old.csv").read_bytes() == data


@pytest.mark.parametrize(
    ("cut", "arguments", "message"),
    [
        (-9, "", "shiftbnn 0.1.0 wrote 2 of its points .* under shiftbnn 0.1.0, or .* another --out"),
        (None, "--bits 8", "another sweep, by shiftbnn 0.1.0, with bits=16"),
        (None, "--set energy.mac_pj=1", "with energy.mac_pj=23.75"),
        (None, "--vary spu.count=8,16", "its networks or lists differ"),
        (None, "--platform rc-acc", "its networks or lists differ"),
    ],
)
def test_an_earlier_releases_file_is_never_extended(cut, arguments, message, measured, capsys):
    Path("old.csv").write_bytes(SAMPLE.read_bytes()[:cut])
    assert main([*SAMPLE_SWEEP, *arguments.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not measured and Path("old.csv").read_bytes() == SAMPLE.read_bytes()[:cut]


def test_a_format_2_file_still_opens():
    rows = [typed(row) for row in parse(SAMPLE.with_name("format2.csv").read_bytes()).rows]
    assert [(row["nb.kib"], row["inference"], row["status"]) for row in rows] == [
        (0, True, "impossible"),
        (96, True, "ok"),
    ]


@given(st.lists(st.tuples(st.sampled_from([4, 8]), *[st.integers(0, 2)] * len(OBJECTIVES)), max_size=25))
def test_the_front_is_what_no_point_of_the_same_work_beats(points):
    common = {"status": "ok", "network": "n", "batch": 1, "bits": 16, "epsilon.policy": "stored"}
    rows = [common | dict(zip(("samples", *OBJECTIVES), each, strict=True)) | {"is": each} for each in points]

    def beats(one, other):
        return one[0] == other[0] and one != other and all(a <= b for a, b in zip(one, other, strict=True))

    expected = [point for point in points if not any(beats(rival, point) for rival in points)]
    assert sorted(row["is"] for front in pareto_fronts(rows) for row in front.best) == sorted(expected)
