"""Traces of real simulations, from `run --trace` to each viewer."""

import json
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

from shiftbnn import simulate
from shiftbnn.cli.main import main
from shiftbnn.traces.reader import TraceReader
from support.trace_records import raw_records
from support.trace_viewers import perfetto_sees, through_gtkwave, value_changes

PLATFORMS = ["mn-acc", "mnshift-acc", "rc-acc", "shift-bnn"]
VERSION_1 = Path(__file__).parents[2] / "traces" / "version1.jsonl"


@pytest.fixture
def json_of(capsys):
    def command(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return command


@pytest.fixture(scope="module")
def lenet(tmp_path_factory):
    path = tmp_path_factory.mktemp("lenet") / "t.jsonl"
    simulate("b-lenet", "rc-acc", trace=path, trace_level="transaction")
    return path


def sum_of_units(trace, record_type, figure):
    total = Counter()
    for unit in trace["units"]:
        if unit["type"] == record_type:
            total.update(unit[figure])
    return total


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("level", ["layer", "transaction"])
@pytest.mark.parametrize("samples", [4, 20])
def test_a_traces_totals_are_the_runs(json_of, tmp_path, platform, level, samples):
    command = "run", "b-lenet", "--platform", platform, "--samples", samples
    run = json_of(*command, "--trace", tmp_path / "t.gz", "--trace-level", level)
    trace = json_of("trace", tmp_path / "t.gz")
    assert run == json_of(*command), "tracing changed a result"
    assert trace["complete"]
    for key in ("network", "platform", "samples", "cycles", "macs", "dram_bytes"):
        assert trace[key] == run[key]
    for key in ("seconds", "energy_joules", "pe_utilisation"):
        assert trace[key] == pytest.approx(run[key], rel=1e-12)
    assert bool(trace["units"]) == (level == "transaction")
    if level == "transaction":
        assert sum_of_units(trace, "dma", "bytes") == Counter(run["dram_bytes"])
        assert sum_of_units(trace, "ddr3", "bytes") == Counter(run["dram_bytes"])
        waits_ps = {kind: cycles * 5000 for kind, cycles in trace["stall_cycles"].items()}
        assert sum_of_units(trace, "stall", "waits_ps") == Counter(waits_ps)
        first_spu = next(unit for unit in trace["units"] if unit["unit"] == "acc.spu0")
        assert first_spu["busy_ps"] + waits_ps["total"] == run["cycles"] * 5000


def test_a_trace_of_training_sums_its_steps(json_of, tmp_path):
    json_of("train", "b-mlp", "--steps", 3, "--samples", 2, "--trace", tmp_path / "t")
    steps = [record for record in raw_records(tmp_path / "t") if record["type"] == "step"]
    trace = json_of("trace", tmp_path / "t")
    assert (trace["complete"], trace["steps"]) == (True, len(steps))
    assert trace["cycles"] == sum(step["cycles"] for step in steps)
    last = json_of("trace", tmp_path / "t", "--step", steps[2]["step"])
    assert last["cycles"] == steps[2]["cycles"]


def test_a_subscriber_gets_the_records_of_the_file(tmp_path):
    heard = []
    simulate("b-mlp", trace=tmp_path / "t", trace_level="transaction", on_record=heard.append)
    assert heard == raw_records(tmp_path / "t")[1:-1]
    assert {"layer", "step", "dma", "ddr3", "spu", "stall", "buffer", "grng"} <= {r["type"] for r in heard}


def test_the_trace_blames_stored_epsilon_for_a_slow_fc_layer(json_of, lenet):
    causes = {row["name"]: row["cause"] for row in json_of("trace", lenet)["bottlenecks"]}
    assert (causes["fc1"], causes["conv2"]) == ("epsilon", "compute")


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
def test_a_killed_run_can_be_followed_to_its_last_record(json_of, tmp_path, name):
    path = tmp_path / name
    command = ["run", "b-vgg", "--samples", "128", "--trace", path, "--trace-level", "transaction"]
    with subprocess.Popen([sys.executable, "-m", "shiftbnn", *command], stdout=subprocess.DEVNULL) as run:
        try:
            while run.poll() is None and not (path.exists() and path.stat().st_size > 5000):
                time.sleep(0.01)
            with TraceReader(path, follow=True) as reader:
                followed = 0
                for event in reader:
                    followed += 1
                    if type(event).__name__ == "Layer":
                        reader.on_wait = run.kill
        finally:
            run.kill()
    trace = json_of("trace", path)
    assert (trace["complete"], trace["records"]) == (False, followed)
    assert trace["cycles"] > 0


def test_perfetto_sees_every_record(lenet, tmp_path):
    assert main(["trace", str(lenet), "--export", str(tmp_path / "t.json")]) == 0
    seen = perfetto_sees(tmp_path / "t.json")
    records = Counter(record["type"] for record in raw_records(lenet)[1:-1] if record.get("mode") != "idle")
    assert seen["errors"] == []
    assert seen["counters"] == records.pop("buffer")
    assert Counter(category for category, *_ in seen["slices"]) == records


def test_the_waveform_survives_gtkwave_and_shows_the_same_waits(json_of, lenet, tmp_path):
    trace = json_of("trace", lenet, "--export", tmp_path / "t.vcd")
    changes = value_changes(through_gtkwave(tmp_path / "t.vcd"))
    assert changes == value_changes(tmp_path / "t.vcd")
    edges = changes["acc.controller.wait_epsilon"]
    high_ps = sum(-time_ps if level else time_ps for time_ps, level in edges)
    assert high_ps == trace["stall_cycles"]["epsilon"] * 5000 > 0


def test_a_trace_of_format_version_1_still_opens(json_of):
    trace = json_of("trace", VERSION_1)
    step = next(record for record in raw_records(VERSION_1) if record["type"] == "step")
    assert (trace["complete"], trace["cycles"], trace["macs"]) == (True, step["cycles"], step["macs"])
    assert trace["records"] == len(raw_records(VERSION_1)) - 2
    assert trace["dram_bytes"] == {"total": sum(step["dram_bytes"].values()), **step["dram_bytes"]}
