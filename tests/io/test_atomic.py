import errno
import os

import pytest
from filelock import FileLock

from gcicorr import ConfigError
from gcicorr.io.atomic import held_lock


def test_a_refused_lock_names_its_path_and_a_remedy(tmp_path, monkeypatch):
    def refuse(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(FileLock, "acquire", refuse)
    with (
        pytest.raises(ConfigError, match=r"a\.lock: .*No locks available.*local disk"),
        held_lock(tmp_path / "a.lock"),
    ):
        pass


def test_a_group_can_share_a_lock(tmp_path):
    before = os.umask(0o002)
    try:
        with held_lock(tmp_path / "a.lock"):
            assert (tmp_path / "a.lock").stat().st_mode & 0o777 == 0o664
    finally:
        os.umask(before)
