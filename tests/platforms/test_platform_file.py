from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftbnn import InputError, configure, simulate
from shiftbnn.platforms.catalog import BUILT_IN
from shiftbnn.platforms.config.platform_file import to_toml
from support.needs import ROOT

SAMPLE = Path(__file__).parent / "samples" / "format1.toml"
SAMPLE_SETTINGS = {
    "mapping": "mn",
    "epsilon.policy": "retrieved",
    "spu.count": 8,
    "tile.size": 2,
    "clock.mhz": 250,
    "wpb.kib": 512,
    "nb.kib": 96.5,
    "dram.channels": 1,
    "dram.mapping": "bank-row-column",
    "energy.static_watts": 0.75,
}


def read(folder, text, encoding="utf-8"):
    (folder / "mine.toml").write_text(text, encoding=encoding)
    return configure(folder / "mine.toml")


def test_a_format_1_file_changes_its_keys_and_no_others():
    config = configure(SAMPLE)
    assert (config.name, config.description) == ("half-size", "Eight SPUs at 250 MHz, with ε retrieved")
    assert config.settings() == configure("rc-acc").settings() | SAMPLE_SETTINGS


def test_a_file_simulates_like_the_same_settings():
    assert (
        simulate("b-lenet", SAMPLE).layers == simulate("b-lenet", "rc-acc", settings=SAMPLE_SETTINGS).layers
    )


def test_settings_override_the_file():
    assert configure(SAMPLE, {"spu.count": "4"}).spu_count == 4


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_printed_platform_reads_back_under_its_files_name(name, tmp_path):
    config = read(tmp_path, to_toml(BUILT_IN[name], BUILT_IN))
    assert (config.name, config.settings()) == ("mine", BUILT_IN[name].settings())


@pytest.mark.parametrize(
    ("file", "text", "name"),
    [
        ("shift-bnn.toml", "spu.count = 16", "shift-bnn"),
        ("shift-bnn.toml", "epsilon.policy = 'stored'", "shift-bnn.toml"),
        ("mine.toml", "name = 'RC-Acc'", "mine.toml"),
    ],
)
def test_only_the_same_hardware_may_bear_a_built_in_name(file, text, name, tmp_path):
    (tmp_path / file).write_text(text)
    assert configure(tmp_path / file).name == name


@given(st.text(st.characters(codec="utf-8"), min_size=1).filter(str.strip))
def test_any_name_survives_printing(tmp_path, name):
    config = replace(configure(SAMPLE), name=name, description=name)
    assert read(tmp_path, to_toml(config, BUILT_IN)) == config


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepads_encodings_line_ends_and_letter_case(encoding, tmp_path):
    text = SAMPLE.read_text(encoding="utf-8").upper().replace("\n", "\r\n")
    assert read(tmp_path, text, encoding).settings() == configure(SAMPLE).settings()


def test_dotted_keys_and_empty_sections(tmp_path):
    assert read(tmp_path, "spu.count = 3\n[dram]\n").spu_count == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "format is 2, but this shiftbnn reads platform files of format 1"),
        ("# nothing", "it is empty"),
        ("format = true", "format is True"),
        ("base = 'rc'", "unknown base platform 'rc'"),
        ("base = 3", "base is 3; it must be text"),
        ("name = ' '", "name is empty"),
        ("[spu]\ncuont = 8", "unknown key 'spu.cuont'; did you mean 'spu.count'"),
        ("[spuu]", "unknown key 'spuu'"),
        ("[spu.count]", "spu.count is {}; it must be a whole number"),
        ("spu = 8", "spu is a section, not a key; set one of its keys, such as spu.count"),
        ("[spu]\nbase = 'rc-acc'", "go above the first"),
        ("'spu.count' = 4\n[spu]\ncount = 8", "spu.count is given twice"),
        ("samples = 8", "samples belongs to a run"),
        ("[format]\nweight = 8", "format.weight belongs to a run"),
        ("spu.count = 0", "spu.count is 0; it must be a whole number from 1 to 4096"),
        ("spu.count = [8]", "it must be a whole number"),
        ("clock.mhz = nan", "clock.mhz is nan; it must be a number"),
        ("dram.cl = 4", "dram.cwl is 8; it must be at most dram.cl"),
        ("[[layer]]\nkind = 'fc'", "it is a network and not a platform"),
        ("spu.count = ", "not valid TOML"),
        (".".join("a" * 200) + " = 1", "unknown key 'a.a.a'"),
    ],
)
def test_mistakes_name_the_file_and_the_key(text, message, tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert str(caught.value).startswith(str(tmp_path / "mine.toml"))
    assert message in str(caught.value)


def test_the_examples_in_the_docs(tmp_path):
    page = (ROOT / "docs/guide/platforms.md").read_text(encoding="utf-8")
    assert [name for name in BUILT_IN if f"`{name}`" not in page] == []
    assert all(page.count(f"| `{key}` |") == 1 for key in ("format", "base", "name", "description"))
    from_file = read(tmp_path, page.split("```toml")[1].split("```")[0])
    assert from_file.settings() == configure("shift-bnn", {"spu.count": 8, "dram.channels": 1}).settings()
