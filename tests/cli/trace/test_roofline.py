"""The roofline, on made-up traces whose points can be worked out by hand, and on real ones."""

import json
from pathlib import Path

import pytest
import simpy
from rich.cells import cell_len

from shiftbnn import Accelerator, simulate
from shiftbnn.cli.main import main
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.roofline import Roofline, draw_roofline
from shiftbnn.components.ddr3.dram import Dram
from shiftbnn.platforms.catalog import configure, define_platform
from shiftbnn.studies.tracing import trace_header
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.summary import summarise
from support.trace_records import ROOFS, layer, write_trace

RELEASED = Path(__file__).parents[2] / "release" / "0.1.0" / "stored"
# 100 cycles at 200 MHz, of which 40 wait for ε: 7,680 MACs, 3,000 bytes of ε and 1,000 of parameters.
FC = layer()
POOL = layer("pool", start=100, compute=25, waits={}, macs=0)
ON_CHIP = layer("kept", start=125, compute=125, waits={}, moved={})


@pytest.fixture
def trace(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    write_trace(tmp_path / "t", [FC, POOL, ON_CHIP], **ROOFS)

    def command(*arguments):
        assert main(["trace", *map(str, arguments), "--view", "roofline"]) == 0
        out = capsys.readouterr().out
        return json.loads(out)["roofline"] if "--json" in arguments else out

    return command


def prose(text):
    return " ".join(text.split())


def points(roofline):
    return {(point.pop("name"), point.pop("stage")): point for point in roofline["points"]}


def test_a_point_and_its_estimate_without_epsilon(trace):
    roofline = trace("t", "--json")
    assert (roofline["peak_macs_per_second"], roofline["peak_bytes_per_second"]) == (51.2e9, 12.8e9)
    point = points(roofline)["fc1", "FW"]
    assert point.pop("estimate_without_epsilon") == pytest.approx(
        {"macs_per_byte": 7.68, "macs_per_second": 25.6e9, "roof": "compute", "share_of_roof": 0.5}
    )
    assert point == pytest.approx(
        {"macs_per_byte": 1.92, "macs_per_second": 15.36e9, "roof": "bandwidth", "share_of_roof": 0.625}
    )


def test_the_estimate_stays_under_the_bandwidth_roof(trace, tmp_path):
    hidden = layer(compute=10, waits={"epsilon": 990}, moved={"epsilon": 50_000, "parameters": 12_800})
    write_trace(tmp_path / "t", [hidden], **ROOFS)
    estimate = points(trace("t", "--json"))["fc1", None]["estimate_without_epsilon"]
    assert (estimate["roof"], estimate["share_of_roof"]) == ("bandwidth", pytest.approx(1))


def test_layers_without_macs_or_without_traffic(trace):
    found, out = points(trace("t", "--json")), trace("t")
    assert (found["pool", None]["macs_per_second"], found["pool", None]["roof"]) == (0, None)
    assert (found["kept", None]["macs_per_byte"], found["kept", None]["roof"]) == (None, "compute")
    assert "kept on chip 25.6 G 50% of PEs" in prose(out)
    assert "Not drawn, as they have no MACs: pool (10% of the time)." in prose(out)
    assert any(line.endswith("kept ▶") and len(line) == 80 for line in out.splitlines())


def test_marks_stand_at_their_values_on_the_axes(trace, tmp_path):
    write_trace(tmp_path / "t", [layer(macs=10_000, moved={"epsilon": 4000, "parameters": 1000})], **ROOFS)
    lines = trace("t").splitlines()
    ticks = next(lines[at + 1] for at, line in enumerate(lines) if "└" in line)
    stored, retrieved = (next(line for line in lines if glyph in line) for glyph in "●○")
    assert stored.startswith(" 20 G ┤")
    assert stored.index("●") == ticks.index(" 2 ") + 1
    assert lines.index(retrieved) < lines.index(stored)
    assert retrieved.index("○") > ticks.index(" 5 ")


def test_a_diff_measures_the_move_against_each_platforms_roofs(trace, tmp_path):
    wider = ROOFS | {"config": ROOFS["config"] | {"spu.count": 32}}
    write_trace(tmp_path / "other", [layer(waits={}, moved={"parameters": 500})], **wider)
    out = prose(trace("t", "--diff", "other"))
    assert "A: 51.2 G MAC/s, 12.8 GB/s B: 102 G MAC/s, 12.8 GB/s" in out
    assert "fc1 1.92 15.4 G 62% of DRAM 15.4 25.6 G 25% of PEs" in out
    assert "estimate" not in out


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (ROOFS | {"memory": "host"}, "no bandwidth roof: the accelerator used a host's memory"),
        (ROOFS | {"memory": "own"}, "no bandwidth roof: the platform has a DRAM of its own"),
        (ROOFS | {"memory": None}, "no bandwidth roof: the header does not describe the memory"),
        (ROOFS | {"config": {"spu.count": "many", "dram.tccd": 0}}, "no compute roof"),
    ],
)
def test_a_roof_that_the_header_cannot_give_is_left_out_with_the_reason(trace, tmp_path, header, message):
    write_trace(tmp_path / "t", [FC], **header)
    roofline = trace("t", "--json")
    assert roofline["peak_bytes_per_second"] is None
    assert points(roofline)["fc1", None]["roof"] is None
    assert message in prose(trace("t")) and message in " ".join(roofline["unknown_roofs"])


@pytest.mark.parametrize("columns", [20, 80, 200])
def test_the_plot_fits_the_terminal(trace, tmp_path, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    write_trace(tmp_path / "t", [layer("层层层层", macs=1), layer("[red]" * 30, macs=10**15)], **ROOFS)
    assert max(map(cell_len, trace("t").splitlines())) <= columns


def test_an_ascii_terminal_gets_the_same_plot(tmp_path):
    with TraceReader(write_trace(tmp_path / "t", [FC, ON_CHIP], **ROOFS)) as reader:
        roofline = Roofline(summarise(reader))
    lines, cells = draw_roofline(roofline, roofline.keys(False), Palette(60, ascii=True), rows=10)
    assert all(line.plain.isascii() for line in lines)
    assert {key.layer: lines[y].plain[x] for key, (x, y) in cells.items()} == {"fc1": "*", "kept": ">"}


def test_real_layers_stay_under_the_platforms_roofs_and_the_estimate_finds_the_real_move(trace):
    settings = {"dram.channels": 1, "tile.size": 3}
    for platform in ("rc-acc", "shift-bnn"):
        simulate("b-mlp", platform, settings=settings, trace=platform)
    stored, retrieved = trace("rc-acc", "--json"), trace("shift-bnn", "--json")
    assert stored["peak_macs_per_second"] == 16 * 9 * 200e6
    assert stored["peak_bytes_per_second"] == configure("rc-acc", settings).dram.peak_bytes_per_second
    before, after = points(stored)["fc1", None], points(retrieved)["fc1", None]
    assert before["roof"] == "bandwidth" and 0.8 < before["share_of_roof"] < 1
    assert after["estimate_without_epsilon"] is None
    estimate = before["estimate_without_epsilon"]
    assert estimate["macs_per_byte"] == pytest.approx(after["macs_per_byte"], rel=0.1)
    assert estimate["macs_per_second"] == pytest.approx(after["macs_per_second"], rel=0.25)


def test_the_header_names_the_memory(trace):
    class Instant(Dram):
        def access(self, payload):
            yield self.wait(1)

    simulate("b-mlp", define_platform("mine", dram=Instant), samples=1, trace="own")
    assert "a DRAM of its own" in prose(trace("own"))
    assert trace_header(Accelerator(simpy.Environment(), "acc", memory="host"), None)["memory"] == "host"


def test_a_released_trace_has_both_roofs_unless_its_memory_used_no_energy(trace, tmp_path):
    assert trace(RELEASED / "layers.jsonl", "--json")["peak_bytes_per_second"] == 25.6e9
    records = [json.loads(line) for line in (RELEASED / "layers.jsonl").read_bytes().splitlines()]
    for record in records:
        record.get("energy_joules", {})["dram"] = 0
    (tmp_path / "host").write_text("\n".join(map(json.dumps, records)))
    assert "a host's memory" in prose(trace("host"))
