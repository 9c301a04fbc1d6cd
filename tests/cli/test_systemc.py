import hashlib
import json
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest

from shiftbnn import ErrorCode, simulate
from shiftbnn.cli.main import main
from shiftbnn.components.controller.descriptor import HEADER
from support.needs import ROOT
from support.soc import BASE, Soc, undisturbed


def test_it_prints_the_headers_folder_all_of_which_is_package_data(capsys):
    assert main(["systemc"]) == 0
    folder = Path(capsys.readouterr().out.removesuffix("\n"))
    assert (folder / "shiftbnn/accelerator.hpp").is_file()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    (pattern,) = project["tool"]["setuptools"]["package-data"]["shiftbnn.platforms.systemc"]
    assert all(fnmatch(path.relative_to(folder.parent).as_posix(), pattern) for path in folder.rglob("*.*"))


def test_it_prints_its_interpreter(capsys):
    assert main(["systemc", "python"]) == 0
    assert capsys.readouterr().out == f"{sys.executable}\n"


def test_an_image_gives_the_digest_of_a_functional_run(tmp_path, capsys):
    path, settings = tmp_path / "job.bin", {"samples": 2, "seed": 5}
    command = ["systemc", "image", "b-lenet", str(path), "--samples", "2", "--seed", "5", "--json"]
    assert main(command) == 0
    capsys.readouterr()
    assert main([*command, "--base", hex(BASE)]) == 0
    soc, data = Soc("shift-bnn", settings, "b-lenet"), np.fromfile(path, np.uint8)
    printed = json.loads(capsys.readouterr().out)
    assert (printed["file_bytes"], printed["memory_bytes"]) == (len(data), soc.image.size_bytes)
    soc.memory[: len(data)] = data
    soc.run()
    assert soc.digest == simulate("b-lenet", settings=settings, functional=True).digest


def test_a_version_1_image_still_runs():
    """The sample is the tiny job of support.soc."""
    data, soc = np.fromfile(ROOT / "tests/cli/samples/job_version1.bin", np.uint8), Soc()
    header = HEADER.unpack(data)
    soc.memory[: len(data)] = data
    parameters = soc.memory[header["parameters_address"] - BASE :][: header["parameters_bytes"]]
    before, status = hashlib.sha256(parameters).digest(), soc.run()
    assert (header["version"], status.error, status.macs) == (1, ErrorCode.NONE, undisturbed()[0][0].macs)
    assert hashlib.sha256(parameters).digest() != before


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("ten", "such as 0x80000000"),
        ("8", "multiple of 64"),
        (hex(2**64 - 64), "2^64"),
        ("0", "not a job image"),
    ],
)
def test_bad_input_is_explained_and_overwrites_nothing(tmp_path, capsys, base, message):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    assert main(["systemc", "image", "b-mlp", str(path), "--base", base]) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == "mine"
