"""Everything that a script reads names the release that made it."""

import json
import tomllib

import pytest

from shiftbnn.cli.main import main
from shiftbnn.version import VERSION
from support.needs import ROOT


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_code_and_the_package_have_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == VERSION


@pytest.mark.parametrize("words", ["run b-mlp", "compare b-mlp", "show b-mlp", "show shift-bnn"])
def test_a_json_result_names_its_release(capsys, words):
    result = printed(capsys, *words.split())
    assert {each["version"] for each in (result, *result.get("runs", ()))} == {VERSION}


@pytest.mark.parametrize(("name", "release"), [("version1.jsonl", "0.1.0"), ("version2.jsonl", "0.2.0")])
def test_a_trace_of_each_format_opens_whole_and_names_its_release(capsys, name, release):
    summary = printed(capsys, "trace", ROOT / "tests/traces" / name)
    assert (summary["version"], summary["recorded_by"], summary["complete"]) == (VERSION, release, True)
