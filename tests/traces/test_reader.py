import gzip
import json
import zlib

import pytest

from shiftbnn.errors import InputError
from shiftbnn.traces import TraceWriter, files, reader
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import with_durations
from support.trace_records import CYCLE_PS, HEADER, double_buffered_layer, layer, state, write_trace


def read(path, **options):
    with TraceReader(path, **options) as trace:
        return list(trace), trace.incomplete


def edited(tmp_path, edit):
    path = write_trace(tmp_path / "t.jsonl", [layer("a"), layer("b"), layer("c")])
    path.write_bytes(edit(path.read_bytes()))
    return path


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
def test_a_trace_cut_at_any_byte_opens_up_to_its_last_whole_record(tmp_path, name):
    whole = write_trace(tmp_path / name, [layer("ε"), layer("b")]).read_bytes()
    counts = set()
    for length in range(len(whole) + 1):
        (tmp_path / "cut").write_bytes(whole[:length])
        text = zlib.decompressobj(31).decompress(whole[:length]) if name.endswith("gz") else whole[:length]
        *lines, rest = text.split(b"\n")
        whole_lines = len(lines) + (rest.endswith(b"}") and rest.count(b"{") == rest.count(b"}"))
        if whole_lines == 0:
            with pytest.raises(InputError, match="is not a shiftbnn trace"):
                read(tmp_path / "cut")
            continue
        events, incomplete = read(tmp_path / "cut")
        assert [event.layer for event in events] == ["ε", "b"][: whole_lines - 1]
        assert bool(incomplete) == (whole_lines < 4)
        counts.add(len(events))
    assert counts == {0, 1, 2}


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
@pytest.mark.parametrize("chunk_bytes", [3, 50])
def test_records_may_straddle_chunks(tmp_path, monkeypatch, name, chunk_bytes):
    path = write_trace(tmp_path / name, double_buffered_layer())
    expected = read(path)
    monkeypatch.setattr(files, "CHUNK_BYTES", chunk_bytes)
    assert read(path) == expected


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"),
        lambda text: b"\n" + text.replace(b"\n", b"\n \n"),
        lambda text: text.rstrip(),
        lambda text: gzip.compress(text[:300]) + gzip.compress(text[300:]),
        lambda text: text.replace(b'"tiles"', b'"from_a_later_release":[1],"tiles"'),
        lambda text: "\n".join(
            json.dumps(json.loads(line), sort_keys=True) for line in text.splitlines()
        ).encode(),
    ],
    ids=["windows", "blank lines", "no last line break", "gzip members", "unknown field", "sorted keys"],
)
def test_harmless_edits_change_nothing(tmp_path, edit):
    expected = read(edited(tmp_path, lambda text: text))
    assert read(edited(tmp_path, edit)) == expected
    assert expected[1] is None


def test_unknown_record_types_are_skipped(tmp_path):
    events, incomplete = read(write_trace(tmp_path / "t", [{"type": "cache", "hits": 1}, layer()]))
    assert (len(events), incomplete) == (1, None)


def test_missing_lines_make_a_trace_incomplete(tmp_path):
    path = edited(
        tmp_path, lambda text: b"".join(line for line in text.splitlines(True) if b'"b"' not in line)
    )
    assert read(path)[1] == "it holds 2 records, but 3 were written"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: b"", "is not a shiftbnn trace: it is empty"),
        (lambda text: b"a,b\n1,2\n", "its first line is not a trace's header"),
        (lambda text: b'{"format": 1, "cycles": 3}', "its first line is not a trace's header"),
        (lambda text: b"\xff\x00\x80" * 50, "its first line is not a trace's header"),
        (lambda text: b"[" * 100_000, "its first line is not a trace's header"),
        (lambda text: b"\0" * 17_000_000, "a line of more than 16 MiB"),
        (lambda text: text.decode().encode("utf-16"), "it is UTF-16"),
        (lambda text: text.replace(b'_version":2', b'_version":3'), "version 3, .* up to version 2; upgrade"),
        (
            lambda text: text.replace(b'"clock_mhz":200', b'"clock_mhz":0'),
            "line 1: damaged header.*clock_mhz",
        ),
        (lambda text: text.replace(b'"cycles":100', b'"cycles":"x"'), "line 2: damaged layer record.*cycles"),
        (lambda text: text.replace(b'"start_ps":0', b'"start_ps":999999'), "end_ps is before start_ps"),
        (lambda text: text.replace(b'"b"', b'"b'), "line 3: expected a record"),
        (lambda text: text.replace(b'"b"', b'"\xff"'), "line 3: "),
        (lambda text: text + text, "line 6: a second trace starts here"),
        (lambda text: gzip.compress(text)[:-8] + bytes(8), "the gzip data is damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        read(edited(tmp_path, edit))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(reader, "POLL_SECONDS", 0)
    monkeypatch.setattr(reader, "PATIENCE_SECONDS", 0)


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
@pytest.mark.parametrize("complete", [True, False])
def test_a_follower_reads_until_the_writer_is_gone(tmp_path, impatient, name, complete):
    writer = TraceWriter(tmp_path / name, HEADER)
    names = ["a", "b", "c"]

    def write_more():
        writer.write(layer(names.pop(0)))
        if not names:
            writer.close(complete=complete)

    events, incomplete = read(tmp_path / name, follow=True, on_wait=lambda: names and write_more())
    assert [event.layer for event in events] == ["a", "b", "c"]
    assert (incomplete is None) == complete


def test_a_follower_notices_that_its_file_was_replaced(tmp_path, impatient):
    path = edited(tmp_path, lambda text: text[:-30])
    with pytest.raises(InputError, match="overwritten by another run"):
        read(path, follow=True, on_wait=lambda: write_trace(path, []))


def test_a_follower_gives_up_on_a_file_that_never_appears(tmp_path, impatient):
    with pytest.raises(InputError, match=r"cannot read the trace .*No such file"):
        read(tmp_path / "t", follow=True)


def test_a_state_lasts_until_the_next_of_its_unit(tmp_path):
    records = [state("grng", unit, at, mode="forward") for unit, at in (("a", 1), ("b", 2), ("a", 7))]
    events, _ = read(write_trace(tmp_path / "t", [*records, layer()]))
    spans = {
        (event.unit, event.start_ps / CYCLE_PS, event.end_ps / CYCLE_PS) for event in with_durations(events)
    }
    assert spans == {("a", 1, 7), ("a", 7, 100), ("b", 2, 100), ("acc", 0, 100)}
