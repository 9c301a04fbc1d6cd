"""`shiftbnn trace` on made-up traces, whose figures can be checked by hand."""

import json
import re

import pytest
from rich.cells import cell_len

from shiftbnn.cli.main import main
from support.trace_records import CYCLE_PS, double_buffered_layer, layer, write_trace

STYLE_CODE = re.compile(r"\x1b\[[0-9;]*m")
RETRIEVED = {"waits": {}, "moved": {"parameters": 1000}}


@pytest.fixture
def trace(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("FORCE_COLOR", "NO_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    slow = layer("fc2", start=100, compute=50, waits={"epsilon": 250})
    write_trace(tmp_path / "stored", [*double_buffered_layer(), slow])
    write_trace(
        tmp_path / "retrieved", [layer(**RETRIEVED), layer("fc2", start=60, compute=40, **RETRIEVED)], "layer"
    )

    def command(*arguments, status=0):
        assert main(["trace", *arguments]) == status
        return capsys.readouterr()

    return command


def prose(text):
    return " ".join(text.split())


def test_the_default_view_names_each_layers_bottleneck(trace):
    out = prose(trace("stored").out)
    assert "wait for ε 1.45 µs 72%" in out
    assert "fc2 75% Waits for ε 83% of the time. Of 4.00 kB moved, 75% is ε." in out
    assert "fc1 25% Computes 60% of the time, but on only 50% of the PEs. Waits for ε 40%." in out


def test_json(trace):
    result = json.loads(trace("stored", "--json").out)
    assert (result["format"], result["complete"], result["cycles"], result["seconds"]) == (1, True, 400, 2e-6)
    assert (result["dram_bytes"]["total"], result["dram_bytes"]["epsilon"]) == (8000, 6000)
    assert [(row["name"], row["bottleneck"]) for row in result["layers"]] == [
        ("fc1", "compute"),
        ("fc2", "epsilon"),
    ]


def test_the_timeline_shows_a_load_behind_compute_and_the_stalls_between(trace, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    lanes = {
        line[:10].strip(): line[10:]
        for line in trace("stored", "--timeline", "--layer", "fc1").out.split("\n")
    }
    assert lanes["wpb.fill"] == "PPEEEEEEEEEEEE"
    assert lanes["spu0-1"] == "    ▇▇▇▇▇▇    ▇▇▇▇▇▇"
    assert lanes["wait ε"] == "▇▇▇▇      ▇▇▇▇"
    assert lanes["grng mode"] == "    >>>>>>    <<<<<<"


def test_a_fused_layer_shares_its_producers_place_in_the_timeline(trace, tmp_path):
    both = {"end_ps": 100 * CYCLE_PS, "waits": {}}
    write_trace(
        tmp_path / "t", [layer("conv", compute=90, **both), layer("pool", compute=10, **both)], "layer"
    )
    lanes = {line[:9].strip(): line[9:] for line in trace("t", "--timeline").out.split("\n")}
    assert (lanes["stage"], lanes["layer"], lanes["compute"]) == ("▏FW", "▏conv+pool", "▇" * 71)


def test_a_timeline_of_many_steps_starts_with_the_first(trace, tmp_path):
    write_trace(tmp_path / "t", [layer(f"in-step-{step}", start=100 * step, step=step) for step in (4, 5)])
    first, second = trace("t", "--timeline").out, trace("t", "--timeline", "--step", "5").out
    assert "in-step-4" in first and "in-step-5" not in first and "the first of 2" in first
    assert "in-step-5" in second and "in-step-4" not in second


def test_a_diff_says_what_changed_and_why(trace):
    out = prose(trace("stored", "--diff", "retrieved").out)
    assert "B takes 1.50 µs less, a speedup of 4.00x. It spends 1.45 µs less waiting for ε." in out
    assert "The largest change is in fc2, 1.30 µs less." in out
    assert "A moves 6.00 kB of ε, 75% of its DRAM traffic; B moves none." in out
    assert "B takes 1.50 µs more" in prose(trace("retrieved", "--diff", "stored").out)
    assert "the same time" in trace("stored", "--diff", "stored").out
    both = json.loads(trace("stored", "--diff", "retrieved", "--json").out)["traces"]
    assert [side["cycles"] for side in both] == [400, 100]


def test_a_diff_of_unlike_runs_warns(trace, tmp_path):
    write_trace(tmp_path / "other", [layer("conv")], network="other", config={"wpb": {"kib": 128}})
    out, err = trace("stored", "--diff", "other")
    assert "different networks, net and other" in err
    assert "absent" in out and "wpb.kib 64 to 128" in out


def test_a_diff_lists_the_parts_of_the_energy_that_change(trace, tmp_path):
    for name, dram_joules in (("a", 0.5), ("b", 0.25)):
        write_trace(tmp_path / name, [layer(energy_joules={"dram": dram_joules, "static": 0.5})])
    out = prose(trace("a", "--diff", "b").out)
    assert "energy 1.00 J 750 mJ -25.0% dram 500 mJ 250 mJ -50.0% layer" in out


def test_following_in_a_pipe_prints_a_line_per_layer(trace):
    first, second, *_ = trace("stored", "--follow").out.splitlines()
    assert prose(first) == "step 0 FW fc1 500 ns 4.00 kB mostly computes"
    assert second.endswith("mostly waits for ε")


FORMS = [["--view", "all"], ["--by-stage"], ["--diff", "t"], ["--follow"]]


@pytest.mark.parametrize("form", FORMS, ids=" ".join)
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("name", ["[red]x[/]", "=1+1", "a\x1b[2Jb", ":smile:"])
def test_names_stay_text(trace, tmp_path, monkeypatch, form, colour, name):
    if colour:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm-256color")
    records = [*double_buffered_layer(name), layer(name, name, waits={name: 500}, moved={name: 1})]
    write_trace(tmp_path / "t", records, network=name)
    out = trace("t", *form).out
    assert STYLE_CODE.sub("", out).count(name.replace("\x1b", "\\x1b")) >= 3
    assert "\x1b[2J" not in out
    assert ("\x1b" in out) == colour


@pytest.mark.parametrize("columns", [40, 80, 140])
@pytest.mark.parametrize("form", FORMS[:3], ids=" ".join)
def test_views_fit_the_terminal(trace, tmp_path, monkeypatch, columns, form):
    monkeypatch.setenv("COLUMNS", str(columns))
    write_trace(tmp_path / "t", double_buffered_layer("/model/encoder/层层层层层层层层层层/" * 3 + "Conv_17"))
    out = trace("t", *form).out
    assert max(map(cell_len, out.splitlines())) in (columns - 1, columns)
    assert columns < 80 or ("Conv_17" in out and "4.00 kB" in out)


@pytest.mark.parametrize(
    "form", [*FORMS, ["--json"], *(["--export", f"o.{e}"] for e in ("csv", "vcd", "json"))]
)
@pytest.mark.parametrize("records", [[], double_buffered_layer()[:3], [layer(compute=0, waits={}, moved={})]])
def test_a_trace_with_next_to_nothing_in_it_opens_and_says_it_is_cut(
    trace, tmp_path, monkeypatch, form, records
):
    monkeypatch.setattr("shiftbnn.traces.reader.PATIENCE_SECONDS", 0)
    monkeypatch.setattr("shiftbnn.traces.reader.POLL_SECONDS", 0)
    path = write_trace(tmp_path / "t", records)
    path.write_bytes(path.read_bytes()[:-5])
    assert "t is incomplete: it stops before the end of the run" in prose(trace("t", *form).err)


@pytest.mark.parametrize(
    ("arguments", "cycles"),
    [("--time 0.5us:", 300), ("--time :500ns", 100), ("--time 0:1e-3s", 400), ("--stage fw --step 0:3", 400)],
)
def test_filter_spellings(trace, arguments, cycles):
    assert json.loads(trace("stored", "--json", *arguments.split()).out)["cycles"] == cycles


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing", "cannot read the trace missing: No such file"),
        (".", "cannot read the trace .: Is a directory"),
        ("stored --layer fc22", "unknown layer 'fc22'; did you mean 'fc2'?"),
        ("stored --layer fc1 --layer fc22", "unknown layer 'fc22'"),
        ("stored --unit acc.wbp", "did you mean 'acc.wpb'?"),
        ("retrieved --unit wpb", "run with --trace-level transaction"),
        ("stored --step 7", "it has 1 step starting with step 0, from 0 to 2.00 µs"),
        ("stored --step x", "give one such as 3"),
        ("stored --step 5:2", "ends before it starts"),
        ("stored --stage up", "choose from FW, BW, GC"),
        ("stored --time 5us", "is not a range"),
        ("stored --time 5:6", "give a number with ps, ns, us, ms or s"),
        ("stored --time 2us:1us", "must end after it starts"),
        ("stored --view timelines", "did you mean 'timeline'?"),
        ("stored --export out.png", "end its name in .json (Perfetto), .vcd or .csv"),
        ("stored --export no/out.csv", "the folder no does not exist"),
        ("stored --export out.csv --diff stored", "--export cannot be combined with --diff"),
        ("stored --browse --json", "--browse cannot be combined with --json"),
        ("stored --diff stored --timeline", "except --view roofline"),
    ],
)
def test_bad_input(trace, arguments, message):
    out, err = trace(*arguments.split(), status=2)
    assert message in err
    assert not out
