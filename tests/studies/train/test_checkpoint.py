"""The checkpoint file: its first version, damage of every kind, and how it reaches the disk."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from shiftbnn import InputError, predict, train
from shiftbnn.studies.output_files import claimed, replacing
from shiftbnn.studies.train.checkpoint import read_checkpoint
from support.onnx_models import Model

SAMPLE = Path(__file__).parent / "samples" / "format1.ckpt"


def resealed(old, new):
    body = SAMPLE.read_bytes()[:-32]
    assert old in body
    body = body.replace(old, new, 1)
    return body + hashlib.sha256(body).digest()


def test_format_1_still_predicts_and_resumes_to_the_same_bits(tmp_path):
    assert predict(SAMPLE).steps == 150
    copy = shutil.copy(SAMPLE, tmp_path)
    assert train(checkpoint=copy, resume=True, steps=300).digest.startswith("8ad2cda2735f4dab")


def normalised_model(hidden):
    m = Model("n", 4)
    x = m.Relu(m.Gemm("x", m.normal(4, hidden)))
    m.Gemm(m.BatchNormalization(x, *np.abs(m.normal(4, hidden))), m.normal(hidden, 3))
    return m


def test_the_first_releases_run_of_an_onnx_file_resumes_with_the_command_that_made_it(tmp_path):
    """That release left this model's batch norm out. The digest is that of its own unbroken run."""
    copy = shutil.copy(SAMPLE.with_name("format1_onnx.ckpt"), tmp_path)
    for steps in (6, 8):
        result = train(normalised_model(5).save(tmp_path), checkpoint=copy, resume=True, steps=steps)
        assert "another reading of model's file" in result.warnings[0]
    assert result.digest.startswith("1815cf24ffbfbbe4")
    with pytest.raises(InputError, match="other layers; leave out network"):
        train(normalised_model(6).save(tmp_path), checkpoint=copy, resume=True)


def test_any_changed_or_missing_byte_is_noticed(tmp_path):
    whole, path = SAMPLE.read_bytes(), tmp_path / "hurt.ckpt"
    for place in [*range(30), *range(30, len(whole), 13), len(whole) - 1]:
        for hurt in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            path.write_bytes(hurt)
            with pytest.raises(InputError, match=r"hurt\.ckpt: .*(damaged|no shiftbnn checkpoint|format 0)"):
                read_checkpoint(path)


@pytest.mark.parametrize(
    "contents, message",
    [
        (b"", "no shiftbnn checkpoint: it is empty"),
        (b"\x80\x04\x95 a pickle", "does not begin like one"),
        (b"shiftbnn-checkpoint 3\nanything", "in format 3, but this shiftbnn reads formats 1 to 2; upgrade"),
        (lambda: SAMPLE.read_bytes()[:-100], "truncated, with .* bytes where its header promises"),
        (lambda: SAMPLE.read_bytes() + b"\n", "too long"),
        (lambda: SAMPLE.read_bytes()[:-32] + bytes(32), "checksum does not match"),
        (lambda: SAMPLE.read_bytes().replace(b"\n", b"\r\n"), "line ends were changed"),
        (lambda: resealed(b'"samples":2', b'"samples":3'), "do not fit its network and settings"),
        (lambda: resealed(b'"step":150', b'"step":-1'), r"header cannot be read .*progress\.step"),
        (lambda: resealed(b'"train.flip"', b'"train.flop"'), "unknown key 'train.flop'"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, contents, message):
    (tmp_path / "bad.ckpt").write_bytes(contents() if callable(contents) else contents)
    with pytest.raises(InputError, match=f"bad.ckpt: .*{message}"):
        read_checkpoint(tmp_path / "bad.ckpt")


def test_an_unknown_detail_of_the_machine_is_no_obstacle(tmp_path):
    (tmp_path / "a.ckpt").write_bytes(resealed(b'"settings":{', b'"settings":{"energy.future_pj":1,'))
    assert read_checkpoint(tmp_path / "a.ckpt").digest == read_checkpoint(SAMPLE).digest


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.ckpt"
    path.write_bytes(b"old")
    with pytest.raises(InputError, match=r"a\.ckpt: cannot write it: No space"), replacing(path) as file:
        file.write(b"half of the n")
        raise OSError(28, "No space left on device")
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("a.ckpt", b"old")]


def test_a_link_keeps_pointing_at_the_file(tmp_path):
    (tmp_path / "latest").symlink_to("a.ckpt")
    with replacing(tmp_path / "latest") as file:
        file.write(b"new")
    assert (tmp_path / "latest").is_symlink()
    assert (tmp_path / "a.ckpt").read_bytes() == b"new"


def test_two_runs_cannot_share_a_checkpoint(tmp_path):
    copy = Path(shutil.copy(SAMPLE, tmp_path))
    with claimed(copy), pytest.raises(InputError, match="another run is writing it"):
        train(checkpoint=copy, resume=True)
    assert list(tmp_path.iterdir()) == [copy]
