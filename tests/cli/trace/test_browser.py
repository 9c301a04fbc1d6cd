"""The browser, as a user sees it on an 80×24 screen."""

import asyncio
import functools
import os
import pty
import select
import subprocess
import sys
from pathlib import Path

import pytest

from shiftbnn.cli.main import main
from shiftbnn.traces import TraceWriter
from shiftbnn.traces.selection import Selection
from support.browser import browsing
from support.trace_records import HEADER, ROOFS, double_buffered_layer, layer, write_trace

RELEASED = Path(__file__).parents[2] / "release" / "0.1.0" / "stored"
RETRIEVED = {"waits": {}, "moved": {"parameters": 1000}}


def in_event_loop(test):
    return functools.wraps(test)(lambda **arguments: asyncio.run(test(**arguments)))


@pytest.fixture
def stored(tmp_path):
    """fc1's FW takes 100 cycles with transactions, its GC 20; fc2 takes 300 and moves the least."""
    later = [
        layer("fc2", start=100, compute=50, waits={"epsilon": 250}, moved={"epsilon": 500}),
        layer("fc1", "GC", start=400, compute=20, waits={}),
    ]
    return write_trace(tmp_path / "stored.gz", [*double_buffered_layer(), *later], **ROOFS)


def first_words(user, count):
    return [line.split()[0] for line in user.lines[2 : 2 + count]]


@in_event_loop
async def test_layers_sort_by_key_and_by_click(stored):
    async with browsing(stored) as user:
        assert first_words(user, 2) == ["fc2", "fc1"]
        assert "fc2 takes 71% of the run. Waits for ε 83% of the time." in user.prose
        assert "s sort" in user.lines[-1] and "q quit" in user.lines[-1]
        await user.click("r reverse")
        assert first_words(user, 2) == ["fc1", "fc2"]
        await user.press("s")
        assert first_words(user, 2) == ["fc2", "fc1"] and "by waits" in user.prose
        await user.click("DRAM")
        assert first_words(user, 2) == ["fc1", "fc2"] and "by DRAM traffic" in user.prose
        await user.press("b")
        assert [line[:6] for line in user.lines[2:5]] == ["fc1 FW", "fc1 GC", "fc2 FW"]


@in_event_loop
async def test_from_a_layer_to_the_transfer_that_its_longest_wait_was_for(stored):
    async with browsing(stored) as user:
        await user.press("down", "enter")
        assert [line[:6] for line in user.lines[2:4]] == ["fc1 FW", "fc1 GC"]
        assert user.line("waits").split() == ["waits", "E" * 14, "E" * 14]  # of 70 columns
        assert "A column is 7.14 ns" in user.prose and user.lines[-1].endswith("q quit")
        await user.press("n", "n")
        assert "waits fc1 FW 100 ns from 0.25 µs The SPUs wait for ε." in user.prose
        assert "It ends with wpb.fill's read of 2.00 kB, asked for 150 ns before the wait." in user.prose
        await user.press("w")
        assert "Reads 2,000 bytes of ε at 0x40, at 8.00 GB/s. The SPUs waited 100 ns for it." in user.prose
        await user.press("p", "p")
        assert "Reads 1,000 bytes of parameters" in user.prose and "did not wait for it" in user.prose
        await user.press("w")
        assert "No wait or transfer belongs to this record." in user.prose
        await user.press("s")
        assert "fc1 GC Computes 100% of the time" in user.prose
        await user.press("escape")
        assert "fc1 takes 29% of the run" in user.prose


@in_event_loop
async def test_zoom_and_pan_with_keys_and_mouse(stored):
    async with browsing(stored) as user:
        await user.click("fc1")
        await user.click("fc1")
        _, y = user.place_of("spu0-1")

        def busy():
            return "".join("#" if cell == "▇" else " " for cell in user.lines[y][10:]).rstrip()

        assert busy() == " " * 14 + "#" * 21 + " " * 14 + "#" * 21
        await user.press("plus")  # cycles 25 to 75
        assert busy() == "#" * 35 + " " * 28 + "#" * 7
        await user.press("right")  # 35 to 85
        assert busy() == "#" * 21 + " " * 28 + "#" * 21
        await user.drag((40, y), (47, y))  # 30 to 80
        assert busy() == "#" * 28 + " " * 28 + "#" * 14
        await user.click((75, y))
        assert "A tile of 30 cycles and 1.92 k MACs on each SPU, 64.0 a cycle." in user.prose
        assert "It began after a wait of 100 ns for ε." in user.prose
        await user.press("f")
        await user.wheel_up(10, y)
        assert "A column is 4.76 ns" in user.prose
        await user.press("f", "f")
        assert "A column is 30.0 ns" in user.prose  # the whole step


@in_event_loop
async def test_a_diff_starts_both_stages_at_zero_on_one_axis(stored, tmp_path):
    other = [layer(**RETRIEVED), layer("fc2", start=60, compute=150, **RETRIEVED)]
    write_trace(tmp_path / "b", other, "layer", platform="shift", **ROOFS)
    async with browsing(stored, tmp_path / "b") as user:
        assert user.lines[0].endswith("A board  B shift") and "-50.0%" in user.line("fc2")
        await user.press("enter")
        start = user.line("A layer").index("▏fc2")
        assert user.line("B layer").index("▏fc2") == start == user.place_of("0.0us")[0]
        assert user.line("B compute").count("▇") == (80 - start) // 2
        await user.press("3")
        assert "A fc2 12.8 MACs per byte" in user.prose and "B fc2 19.2 MACs per byte" in user.prose
        await user.press("4")
        assert "B takes 1.05 µs less, a speedup of 2.00x." in user.prose


@in_event_loop
async def test_the_roofline_picks_a_mark_and_opens_it(stored):
    async with browsing(stored, coloured=True) as user:
        await user.click("Roofline")
        assert "fc2 12.8 MACs per byte, 4.27 G MAC/s, 8% of the compute roof" in user.prose
        assert "without ε no DRAM traffic, 25.6 G MAC/s" in user.prose
        await user.click("fc1")
        assert "fc1 1.28 MACs per byte" in user.prose
        await user.press("enter")
        assert "fc1 FW Computes 60% of the time" in user.prose
        await user.press("escape", "question_mark")
        assert "b a mark for each stage" in user.prose


@in_event_loop
async def test_following_shows_new_steps_until_the_run_ends(tmp_path):
    with TraceWriter(tmp_path / "t.gz", HEADER) as writer:
        async with browsing(tmp_path / "t.gz", follow=True) as user:
            assert "No layer has finished yet." in user.prose
            await user.press("2")
            for step in range(3):
                writer.write(layer(f"in-step-{step}", start=100 * step, step=step))
            await user.wait_until(lambda: "step 1/2" in user.prose)
            assert user.lines[0].endswith("following")
            writer.close()
            await user.wait_until(lambda: "▏in-step-2" in user.prose)
            assert "following" not in user.prose
            await user.press("left_square_bracket")
            assert "▏in-step-1" in user.prose and "in-step-2" not in user.prose


@in_event_loop
async def test_names_stay_text_on_every_page(tmp_path):
    name = "[red]x[/]\x1b[2J"
    path = write_trace(tmp_path / "t", double_buffered_layer(name), network=name, **ROOFS)
    async with browsing(path) as user:
        for keys in (["1"], ["enter", "n"], ["3"], ["4"]):
            await user.press(*keys)
            assert "\x1b" not in user.prose
            assert user.prose.count("[red]x[/]\\x1b[2J") >= 2


@pytest.mark.parametrize(
    ("name", "selected"), [("transactions.jsonl.gz", "The SPUs wait for"), ("layers.jsonl", "Moves")]
)
@in_event_loop
async def test_traces_of_the_first_release_open(name, selected):
    async with browsing(RELEASED / name, size=(120, 40)) as user:
        await user.press("enter", "l")
        assert selected in user.prose
        await user.press("3")
        assert "roofs: 51.2 G MAC/s, 25.6 GB/s" in user.prose


@in_event_loop
async def test_what_precedes_a_damaged_line_can_be_browsed(tmp_path):
    path = write_trace(tmp_path / "t", [layer(), layer("lost", start=100)])
    path.write_text(path.read_text().replace('"lost"', "7"))
    async with browsing(path, size=(200, 24)) as user:
        assert "line 3: damaged layer record" in user.prose and "fc1 takes 100%" in user.prose


@pytest.mark.parametrize(("records", "size"), [([], (80, 24)), (double_buffered_layer()[:3], (12, 6))])
@in_event_loop
async def test_next_to_nothing_takes_every_key(tmp_path, records, size):
    path = write_trace(tmp_path / "t", records)
    path.write_bytes(path.read_bytes()[:-5])
    async with browsing(path, size=size) as user:
        assert "Incomplete" in user.prose
        await user.press(*"sb2nlwf+-]", "enter", "down", "end", *"3b", "enter", "4")
        assert user.pilot.app.is_running


@in_event_loop
async def test_filters_apply(stored):
    selection = Selection(layers=("fc1",), units=("wpb",))
    async with browsing(stored, selection=selection, filters="layer fc1; unit wpb") as user:
        assert "Only layer fc1; unit wpb" in user.prose and "fc2" not in user.prose
        await user.press("enter")
        assert "wpb.fill" in user.prose and "spu" not in user.prose


def test_in_a_pipe_it_points_to_the_static_views(stored, capsys):
    assert main(["trace", str(stored), "--browse"]) == 2
    assert "--browse needs a terminal" in capsys.readouterr().err


def test_the_static_views_do_not_import_textual(stored):
    script = "from shiftbnn.cli.main import main, sys; sys.exit(main() or 'textual' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script, "trace", stored], capture_output=True).returncode == 0
    )


@pytest.mark.parametrize(
    ("flags", "status", "shown"), [([], 0, b"71%"), (["--layer", "fc22"], 2, b"did you mean 'fc2'?")]
)
def test_the_command_in_a_real_terminal(stored, flags, status, shown):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "shiftbnn", "trace", stored, "--browse", *flags]
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **terminal) as process:
        try:
            output = b""
            while shown not in output and select.select([ours], [], [], 60)[0]:
                output += os.read(ours, 1 << 16)
            os.write(ours, b"q")
            while process.poll() is None:
                if select.select([ours], [], [], 0.05)[0]:
                    os.read(ours, 1 << 16)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert (process.returncode, shown in output) == (status, True)
