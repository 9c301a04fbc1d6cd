import re

from shiftbnn.workloads import load_network
from shiftbnn.workloads.datasets.dataset import open_dataset
from shiftbnn.workloads.graph import Shape
from support.docs import run_python_blocks
from support.needs import ROOT


def test_the_network_examples(tmp_path):
    text = "".join((ROOT / f"docs/guide/{page}.md").read_text("utf-8") for page in ("networks", "topologies"))
    blocks = re.findall(r"```(toml|csv)\n(.*?)```", text, re.DOTALL)
    weights = []
    for suffix, text in blocks:
        (tmp_path / f"net.{suffix}").write_text(text)
        weights.append(load_network(tmp_path / f"net.{suffix}").weights)
    assert weights == [144432, 3 * 3 * 3 * 32, 768 * 768]


def test_the_dataset_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python_blocks("docs/guide/datasets.md")
    assert len(open_dataset("digits.npz", Shape(1, 28, 28), 10).test) == 20
