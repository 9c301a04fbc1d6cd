import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from shiftbnn.errors import InputError
from shiftbnn.studies.output_files import check_output, claimed


def test_a_read_only_file_system_is_named_as_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match=r"a\.csv: cannot write it: permission denied"):
        check_output(tmp_path / "a.csv", may_exist=True)
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_RDONLY))
    with pytest.raises(InputError, match=r"a\.csv: cannot write it: its file system is read-only"):
        check_output(tmp_path / "a.csv", may_exist=True)


def test_a_lock_that_cannot_be_made_is_reported_under_the_users_name(tmp_path, monkeypatch):
    def refuse(path, *_):
        raise OSError(errno.EROFS, "Read-only file system", str(path))

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(InputError, match=r"/a\.csv: cannot write it: Read-only"), claimed(tmp_path / "a.csv"):
        pass
