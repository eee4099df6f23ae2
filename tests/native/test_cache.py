"""What can happen to a cache on disk. None of it may give old code, or an error."""

import errno
import tempfile
from pathlib import Path

import pytest

from agesim.native import cache, jit
from agesim.native.waiting import WAITER


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "cache"


@pytest.fixture
def call(monkeypatch):
    """As a new process would, with the source of this release. Gives the value, and whether it compiled."""

    def call(release):
        def function() -> int:
            return release

        monkeypatch.setattr(cache, "source_digest", lambda _: str(release))
        compilations = []
        earlier = WAITER.set(lambda work: compilations.append(work()))
        value = jit.EntryPoint(function)()
        WAITER.reset(earlier)
        return value, bool(compilations)

    return call


def refuse(*_, **__):
    raise OSError(errno.EROFS, "refused")


def test_a_failed_write_after_an_upgrade_does_not_revive_old_code(call, folder, monkeypatch):
    assert [call(1), call(1)] == [(1, True), (1, False)]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse)
        assert call(2) == (2, True)
    assert [call(2), call(2)] == [(2, True), (2, False)]
    assert sorted(path.suffix for path in folder.glob("*/*") if path.name != "agesim.lock") == [".code"]


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-100], lambda x: x[:-99] + bytes(99)])
def test_a_damaged_file_is_a_miss_and_is_replaced(call, folder, damage):
    call(1)
    (path,) = folder.glob("*/*.code")
    path.write_bytes(damage(path.read_bytes()))
    assert [call(1), call(1)] == [(1, True), (1, False)]


def test_a_folder_that_cannot_be_written_is_still_read(call, monkeypatch):
    call(1)
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert [call(1), call(2), call(2)] == [(1, False), (2, True), (2, True)]
