import hashlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import shiftbnn
from support.needs import ROOT, program
from support.soc import Soc
from support.systemc import interrupt_ps, systemc_flags

EXAMPLES = ROOT / "examples"


def printed_rows(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return [line.split() for line in capsys.readouterr().out.splitlines()]


def test_the_camera_suffers_more_beside_rc_acc_than_beside_shift_bnn(capsys, monkeypatch):
    rows = printed_rows("camera_soc.py", capsys, monkeypatch)[2:]
    mean_ns = {row[0]: int(row[2]) for row in rows}
    assert mean_ns["nothing"] < mean_ns["shift-bnn"] < mean_ns["rc-acc"] < mean_ns["both"]


def test_the_new_platform_is_short_and_its_scratchpad_saves_time_and_traffic(capsys, monkeypatch):
    assert len((EXAMPLES / "scratchpad_platform.py").read_text("utf-8").splitlines()) < 60
    without, half, whole, _ = printed_rows("scratchpad_platform.py", capsys, monkeypatch)
    for column in (4, 6):
        assert int(without[column]) > int(half[column]) > int(whole[column])


@pytest.mark.parametrize("name", ["camera_soc.py", "scratchpad_platform.py"])
def test_the_examples_import_only_public_names(name):
    (names,) = re.findall(
        r"^(?:from|import) shiftbnn(.*)$", (EXAMPLES / name).read_text("utf-8"), re.MULTILINE
    )
    assert set(names.removeprefix(" import ").split(", ")) <= {*shiftbnn.__all__, "tlm"}


def run_the_manuals_commands(page, example, folder):
    (commands,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guide" / page).read_text("utf-8"), re.DOTALL)
    shutil.copytree(EXAMPLES / example, folder / "examples" / example)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", commands], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_risc_v_firmware_takes_every_interrupt_and_ends_on_the_digest_of_train(tmp_path):
    program("riscv64-unknown-elf-gcc"), program("make")
    printed = run_the_manuals_commands("firmware.md", "riscv", tmp_path).stdout
    firmwares, trains = re.findall(r"digest\W+([0-9a-f]{64})", printed)
    assert firmwares == trains
    assert " 102 interrupts " in printed  # the workspace's size, 100 steps and an inference
    assert re.search(r"looks like class (\d), and is class \1", printed)


def test_the_manuals_systemc_commands_give_the_digest_and_the_time_of_a_simpy_host(tmp_path):
    systemc_flags(), program("cmake"), program("sha256sum")
    done = run_the_manuals_commands("systemc.md", "systemc", tmp_path)
    soc = Soc("shift-bnn", {}, "b-lenet")
    assert f"interrupt at {interrupt_ps(soc)} ps\ncycles {soc.read('CYCLES_LO')}\n" in done.stdout
    assert "\nconv1 FW: " in done.stdout
    assert f"loss {soc.image.loss(soc.memory):.6g}\n" in done.stdout
    assert hashlib.sha256((tmp_path / "parameters.bin").read_bytes()).hexdigest() == soc.digest
    assert f'"digest": "{soc.digest}"' in done.stdout
