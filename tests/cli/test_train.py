"""`shiftbnn train` as a user meets it, with real processes where signals matter."""

import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rich.cells import cell_len
from rich.console import Console

from shiftbnn import train
from shiftbnn.cli.main import main
from shiftbnn.cli.train.view import ProgressView
from support.training import SETTINGS, tiny_network, write_dataset, write_network

TINY = ["train", "tiny.toml", "--data=set.npz", *(f"--set={key}={value}" for key, value in SETTINGS.items())]
LONG = [*TINY, "--steps=12000", "--log-every=50", "--eval-every=1000", "--threads=1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    write_network(tmp_path / "tiny.toml")
    write_dataset(tmp_path / "set.npz")


@pytest.fixture
def command(capsys):
    def run(*arguments, status=0):
        assert main(arguments) == status
        return capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    options = {"steps": 12000, "log_every": 50, "eval_every": 1000, "log": folder / "log.csv"}
    result = train(tiny_network(), settings=SETTINGS, data=write_dataset(folder / "set.npz"), **options)
    return result.digest, (folder / "log.csv").read_text()


def stopped(number, *arguments, rows=3):
    """Runs the command until its log has some rows, then sends it a signal."""
    command, log = [sys.executable, "-m", "shiftbnn", *arguments, "--log=log.csv"], Path("log.csv")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > rows):
            time.sleep(0.002)
        process.send_signal(number)
        return process.communicate()[1], process.returncode


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_checkpoint_that_resumes_exactly(command, unbroken, number):
    message, status = stopped(number, *LONG, "--checkpoint=a.ckpt")
    assert status == 128 + number
    hint = message.partition("To go on: shiftbnn ")[2].split()
    result = json.loads(command(*hint, "--json").out)
    assert f"interrupted after step {result['resumed_at']:,}; saved a.ckpt" in message
    assert (result["digest"], Path("log.csv").read_text()) == unbroken


@pytest.mark.parametrize("save_every", ["0", "3600"], ids=["while saving", "long after saving"])
def test_kill_9_loses_and_repeats_nothing(command, unbroken, save_every):
    arguments = [*LONG, "--checkpoint=a.ckpt", f"--save-every={save_every}"]
    assert stopped(signal.SIGKILL, *arguments)[1] == -signal.SIGKILL
    assert stopped(signal.SIGKILL, *arguments, "--resume", rows=40)[1] == -signal.SIGKILL
    result = json.loads(command(*LONG, "--checkpoint=a.ckpt", "--resume", "--log=log.csv", "--json").out)
    assert 0 < result["resumed_at"] < 12000
    assert (result["digest"], Path("log.csv").read_text()) == unbroken
    assert sorted(path.name for path in Path().iterdir()) == ["a.ckpt", "log.csv", "set.npz", "tiny.toml"]


def test_ctrl_c_saves_even_if_no_checkpoint_was_named(command, unbroken):
    message, _ = stopped(signal.SIGINT, *LONG)
    (saved,) = Path().glob("tiny-step*.ckpt")
    assert f"saved {saved}" in message
    assert unbroken[0] in command("train", "--checkpoint", str(saved), "--resume").out


def test_json_and_generated_data(command):
    out, err = command("train", "tiny.toml", "--steps=50", "--json")
    result = json.loads(out)
    assert (result["format"], result["steps"], result["samples"], len(result["digest"])) == (1, 50, 16, 64)
    assert 0 <= result["test_accuracy"] <= 1
    assert result["ms_per_step"] > 0
    assert "no --data, so this trains on a small generated set" in err


def test_the_summary_fits_80_columns(command):
    out = command(*TINY, "--epochs=2", "--checkpoint=[red]a.ckpt").out
    assert max(map(cell_len, out.splitlines())) <= 80
    assert "tiny on shift-bnn: 180 steps" in out
    assert "[red]a.ckpt" in out


def test_the_live_view(monkeypatch):
    monkeypatch.setattr("shiftbnn.cli.train.view._REDRAW_SECONDS", 0)
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True, width=80, _environ={})
    with ProgressView(console) as view:
        train(tiny_network(), settings=SETTINGS, data="set.npz", epochs=2, log_every=30, on_status=view.show)
    for part in (
        "step 120/180",
        "epoch 1.33",
        " left",
        "loss ",
        "accuracy ",
        "test ",
        "simulated ",
        "J",
        "█",
    ):
        assert part in screen.getvalue()


def test_a_pipe_gets_plain_lines(command, monkeypatch):
    monkeypatch.setattr("shiftbnn.cli.train.view._LINE_SECONDS", 0)
    err = command(*TINY, "--steps=10").err
    assert "step 10/10" in err
    assert "\x1b" not in err


def test_plot_and_trace(command):
    pytest.importorskip("matplotlib")
    result = json.loads(command(*TINY, "--steps=30", "--plot=c.svg", "--trace=t.jsonl", "--json").out)
    assert all(f"<!-- {text} -->" in Path("c.svg").read_text() for text in ("training", "test", "epoch"))
    trace = json.loads(command("trace", "t.jsonl", "--json").out)
    assert trace["complete"]
    assert trace["cycles"] == round(result["simulated_seconds"] * 200e6)


def test_a_run_that_overflows_fails(command):
    wild = ["--bits=32", "--set=train.rate=1", "--set=train.kl_weight=1", "--steps=900"]
    out, err = command(*TINY, *wild, "--json", "--log=log.csv", status=1)
    assert (json.loads(out)["diverged"], json.loads(out)["test_accuracy"]) == (True, None)
    assert "diverged and was stopped" in err


@pytest.mark.parametrize("option", ["--checkpoint", "--log", "--plot"])
def test_nothing_is_overwritten_unasked(command, option):
    pytest.importorskip("matplotlib")
    Path("mine.svg").write_text("precious")
    assert "mine.svg already exists" in command(*TINY, "--steps=2", option, "mine.svg", status=2).err
    assert Path("mine.svg").read_text() == "precious"
    command(*TINY, "--steps=2", option, "mine.svg", "--overwrite")
    assert Path("mine.svg").read_bytes() != b"precious"


def test_a_resume_replaces_only_its_own_log_and_plot(command):
    pytest.importorskip("matplotlib")
    command(*TINY, "--steps=9", "--checkpoint=a.ckpt", "--log=a.csv", "--plot=a.svg", "--trace=a.jsonl")
    command(*TINY, "--steps=9", "--seed=1", "--log=b.csv")
    Path("notes.svg").write_text("precious")
    resume = ("train", "--checkpoint=a.ckpt", "--resume")
    for option in ("--log=b.csv", "--plot=notes.svg", "--trace=a.jsonl"):
        assert f"{option.partition('=')[2]} already exists" in command(*resume, option, status=2).err
    command(*resume, "--log=a.csv", "--plot=a.svg", "--trace=b.jsonl")
    Path("b.csv").replace("a.csv")
    assert "a.csv already exists" in command(*resume, "--log=a.csv", status=2).err


def test_links_that_lead_nowhere_or_to_standard_output(command):
    Path("loop").symlink_to("loop")
    assert "links form a loop" in command(*TINY, "--checkpoint=loop", status=2).err
    assert "standard output" in command(*TINY, "--log=/dev/stdout", status=2).err


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["train"], "name a network to train"),
        ([*TINY, "--resume"], "--resume needs --checkpoint"),
        ([*TINY, "--resume", "--checkpoint=no.ckpt"], "no.ckpt: cannot read the checkpoint: No such file"),
        ([*TINY, "--epochs=1", "--steps=1"], "not both"),
        ([*TINY, "--steps=0"], "--steps is 0; it must be a whole number from 1"),
        ([*TINY, "--save-every=nan"], "0 or more seconds"),
        ([*TINY, "--checkpoint=no/a.ckpt"], "there is no folder"),
        ([*TINY, "--checkpoint=."], "is a folder"),
        ([*TINY, "--checkpoint=a", "--log=./a"], "--checkpoint and --log both name"),
        ([*TINY, "--checkpoint=set.npz", "--overwrite"], "--checkpoint and --data both name"),
        ([*TINY, "--checkpoint=tiny.toml", "--overwrite"], "--checkpoint and NETWORK both name"),
        ([*TINY, "--checkpoint=new/"], "is a folder's name"),
        ([*TINY, "--plot=a.bmp"], "must end in .png, .svg or .pdf"),
        ([*TINY, "--set=train.schedule=liner"], "did you mean 'linear'"),
        (["train", "b-mlp", "--data=set.npz"], "set.npz"),
    ],
)
def test_bad_input(command, arguments, message):
    assert message in command(*arguments, status=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["set.npz", "tiny.toml"]
