import gzip
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.traces import TraceWriter
from shiftbnn.traces.reader import TraceReader
from shiftbnn.version import VERSION
from support.trace_records import HEADER, layer, raw_records, transfer, write_trace


def test_a_trace_is_a_header_then_the_records_then_an_end(tmp_path):
    header, record, end = raw_records(write_trace(tmp_path / "t.jsonl", [layer()], "layer"))
    assert (header.pop("format_version"), header.pop("version")) == (2, VERSION)
    assert header == {"type": "header", "format": "shiftbnn-trace", "level": "layer", **HEADER}
    assert record == layer()
    assert end == {"type": "end", "records": 1}


def test_the_extension_gz_gives_standard_gzip_of_the_same_text(tmp_path):
    plain, packed = (write_trace(tmp_path / name, [layer(), transfer(0, 1)]) for name in ("t", "t.GZ"))
    assert gzip.decompress(packed.read_bytes()) == plain.read_bytes()


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
def test_a_layer_record_and_all_before_it_can_be_read_at_once(tmp_path, name):
    with TraceWriter(tmp_path / name, HEADER) as writer:
        writer.write(transfer(0, 1))
        writer.write(layer())
        with TraceReader(tmp_path / name) as reader:
            assert len(list(reader)) == 2
            assert reader.incomplete == "the run is still going"


def test_a_run_that_raises_leaves_its_records_and_no_end(tmp_path):
    with pytest.raises(KeyboardInterrupt), TraceWriter(tmp_path / "t", HEADER) as writer:
        writer.write(transfer(0, 1))
        raise KeyboardInterrupt
    assert [record["type"] for record in raw_records(tmp_path / "t")] == ["header", "dma"]


@pytest.mark.parametrize("name", ["t.jsonl", "t.gz"])
def test_an_old_trace_is_replaced(tmp_path, name):
    write_trace(tmp_path / name, [layer()] * 5)
    with TraceReader(write_trace(tmp_path / name, [layer()])) as reader:
        assert len(list(reader)) == 1
        assert not reader.incomplete


@pytest.mark.parametrize("content", [b"name = 'net'\n", b"x", gzip.compress(b"data"), b"\x1f\x8bbroken gzip"])
def test_another_file_is_left_alone(tmp_path, content):
    (tmp_path / "precious").write_bytes(content)
    with pytest.raises(InputError, match="precious exists and is not a trace"):
        TraceWriter(tmp_path / "precious", HEADER)
    assert (tmp_path / "precious").read_bytes() == content


def test_two_runs_cannot_write_one_file(tmp_path):
    with TraceWriter(tmp_path / "t", HEADER) as first:
        first.write(layer())
        with pytest.raises(InputError, match="another run is writing"):
            TraceWriter(tmp_path / "t", HEADER)
    assert len(raw_records(tmp_path / "t")) == 3


def test_an_unwritable_path_and_an_unknown_level_are_explained(tmp_path):
    with pytest.raises(InputError, match=r"the folder .*missing does not exist"):
        TraceWriter(tmp_path / "missing" / "t", HEADER)
    with pytest.raises(InputError, match=r"cannot write the trace .*: Is a directory"):
        TraceWriter(tmp_path, HEADER)
    with pytest.raises(InputError, match="did you mean 'transaction'"):
        TraceWriter(tmp_path / "t", HEADER, "transactions")


def test_numpy_values_paths_and_undecodable_names_become_json(tmp_path):
    path = write_trace(tmp_path / "t", [{"type": "x", "n": np.int64(3)}], network="a\udc80", data=Path("d"))
    header, record, _ = map(json.loads, path.read_bytes().splitlines())
    assert (header["network"], header["data"], record["n"]) == ("a?", "d", 3)


@pytest.mark.parametrize("name", ["t.jsonl", "t.gz"])
def test_records_are_not_kept(tmp_path, name):
    record = transfer(0, 1)
    with TraceWriter(tmp_path / name, HEADER, "transaction") as writer:
        tracemalloc.start()
        for _ in range(20_000):  # 3 MB of text
            writer.write(record)
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak_bytes < 400_000
