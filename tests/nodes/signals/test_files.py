"""From a source's name to its files."""

import pytest

from nodes.core.errors import InputError
from nodes.signals import files
from nodes.signals.files import find_files

SUFFIXES = (".hea", ".csv", ".txt")
TREE = "a/1.hea a/1.dat a/1.atr a/2.CSV a/2.beats.csv a/README.txt a/.hidden.csv a/deep/3.csv b/x/4.csv b/y/5.ecg"


@pytest.fixture
def found(tmp_path, monkeypatch):
    base = tmp_path / "study [1]"
    for name in TREE.split():
        (base / name).parent.mkdir(parents=True, exist_ok=True)
        (base / name).touch()
    monkeypatch.setattr(files, "data_set_folder", lambda name: base / {"mitdb": "b"}.get(name, name))
    return lambda source: " ".join(path.name for path in find_files(source, base, SUFFIXES))


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("a/1", "1.hea"),
        ("a/1.dat", "1.hea"),
        ("b/y/5.ecg", "5.ecg"),
        ("a", "1.hea 2.CSV"),
        ("b", "4.csv"),
        ("a/*.dat", "1.hea"),
        ("**/*.csv", "3.csv 4.csv"),
        ("b/*", "4.csv"),
        ("MITDB", "4.csv"),
    ],
)
def test_a_source_gives_each_recording_once_and_no_paperwork(found, source, names):
    assert found(source) == names


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("a/9", "no such file or folder"),
        ("a/*.edf", "no recordings found"),
        ("b/y", "no recordings found"),
        ("hapt", "a2fleet fetch hapt"),
        ("a\0", "no such file|cannot be read"),
        ("a" * 5000, "no such file|cannot be read"),
    ],
    ids=lambda text: text[:12],
)
def test_a_source_without_files_says_why(found, source, complaint):
    with pytest.raises(InputError, match=complaint):
        found(source)
