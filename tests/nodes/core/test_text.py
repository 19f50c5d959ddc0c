import pytest

from nodes.core.errors import InputError
from nodes.core.text import read_text, read_toml


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_settings_read_the_same_however_they_were_saved(tmp_path, encoding, end):
    (path := tmp_path / "a.toml").write_bytes(f'[ward]{end}unit = "µV"{end}'.encode(encoding))
    assert read_toml(path) == {"ward": {"unit": "µV"}}


@pytest.mark.parametrize(
    "words", ["Палата".encode("cp1251"), "病房".encode("gbk"), "Café".encode() + b"\xeb"], ids=str
)
def test_another_code_page_is_named_unless_only_remarks_are_in_it(tmp_path, words):
    (path := tmp_path / "a.toml").write_bytes(b"seed = 1 # \x81" + words + b"\n")
    assert read_toml(path) == {"seed": 1}
    path.write_bytes(b'seed = 1\nabout = "' + words + b'"\n')
    with pytest.raises(InputError, match=r"line 2 .* save it as UTF-8"):
        read_toml(path)


def test_a_bad_line_is_quoted_unless_it_may_hold_a_secret(tmp_path):
    (path := tmp_path / "a.toml").write_text("duration = 60s\n")
    with pytest.raises(InputError, match="'duration = 60s'"):
        read_toml(path)
    for line in ("Password = sesame", "broker = mqtt://ada:sesame@host"):
        path.write_text(line + "\n")
        with pytest.raises(InputError, match="line 1") as refusal:
            read_toml(path)
        assert "sesame" not in str(refusal.value)


def test_size_and_nesting_have_limits(tmp_path):
    (path := tmp_path / "a.toml").write_text("a = " + "[" * 3000 + "]" * 3000)
    with pytest.raises(InputError, match="nests deeper"):
        read_toml(path)
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path, most_bytes=1000)
