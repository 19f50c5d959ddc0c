import os

import pytest

from nodes.core import cache
from nodes.core.cache import CachedFile


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("A2FLEET_CACHE", str(tmp_path))


def test_a_file_that_is_cut_short_changed_or_misnamed_counts_as_missing():
    file = CachedFile("shelf", "name", 1)
    file.write(b"content")
    assert file.read() == b"content"
    whole = file.path.read_bytes()
    for place in range(len(whole)):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]):
            file.path.write_bytes(damaged)
            assert file.read() is None
    other = CachedFile("shelf", "name", 2)
    other.path.write_bytes(whole)
    assert other.read() is None


def test_a_full_shelf_loses_what_was_used_longest_ago_and_nothing_foreign(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 4500)
    files = [CachedFile("shelf", "name", number) for number in range(5)]
    for number, file in enumerate(files[:4]):
        file.write(bytes(1000))
        os.utime(file.path, (number, number))
    foreign = files[0].path.with_name("notes.txt")
    foreign.write_bytes(bytes(9000))
    files[0].read()
    files[4].write(bytes(1000))
    assert [file.path.exists() for file in files] == [True, False, True, True, True]
    assert foreign.exists()
