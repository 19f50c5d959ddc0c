"""`a2fleet fetch`, against a server on loopback."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import platformdirs
import pytest

from emulator.cli.fetch import fetch
from nodes.core.errors import InputError, RunError
from nodes.ecg import mitdb
from nodes.ecg.datasets import find_ecgs
from nodes.inertial import hapt
from nodes.inertial.datasets import data_set_of
from nodes.signals.data_sets import fetch_data_set


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves `files`, keeps a list of what was `asked`, and hangs up half way through those in `cut`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            host.asked.append(name)
            if name not in host.files:
                return self.send_error(404)
            content = host.files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            return self.wfile.write(content[: len(content) // 2] if name in host.cut else content)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as host:
        host.files, host.asked, host.cut, host.url = {}, [], set(), f"http://127.0.0.1:{host.server_port}/"
        for module in (mitdb, hapt):
            monkeypatch.setattr(module, "DATA_SET", module.DATA_SET._replace(url=f"{host.url}public"))
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        yield host
        host.shutdown()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_mitdb_has_its_name_only_once_whole_and_a_new_try_goes_on_from_the_last(data, server, capsys):
    server.files = {path.name: path.read_bytes() for path in (data / "mitdb").iterdir()}

    def interrupt(_):
        if server.asked[-1] == "101.dat":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch_data_set("mitdb", mitdb.DATA_SET, server.url, interrupt)
    server.cut = {"103.dat"}
    with pytest.raises(RunError, match=r"103\.dat: the connection closed early"):
        fetch("mitdb", server.url)
    server.cut, good = set(), server.files["105.atr"]
    server.files["105.atr"] = good[::-1]
    with pytest.raises(RunError, match=r"105\.atr does not match its checksum"):
        fetch("mitdb", server.url)
    with pytest.raises(InputError, match="a2fleet fetch mitdb"):
        find_ecgs("mitdb", Path("/"))

    server.files["105.atr"] = good
    fetch("mitdb", server.url)
    fetch("mitdb", server.url)
    assert server.asked.count("100.dat") == server.asked.count("234.dat") == 1
    assert len(find_ecgs("mitdb", Path("/"), "test")) == 22
    assert "Moody and Mark" in capsys.readouterr().out


def test_hapt_is_unpacked_from_a_mirror_and_nothing_else_with_it(data, server, tmp_path):
    files = {f"HAPT/RawData/{path.name}": path.read_bytes() for path in (data / "hapt" / "RawData").iterdir()}
    server.files["hapt.zip"] = zipped({"inner.zip": zipped(files), "Train/X_train.txt": b"1"})
    fetch("hapt", f"{server.url}hapt.zip")
    assert data_set_of("hapt", Path("/")) == "HAPT"
    assert sum(path.is_file() for path in tmp_path.rglob("*")) == len(files)


@pytest.mark.parametrize(
    ("name", "path", "complaint"),
    [
        ("mitdb", "", "does not list MIT-BIH"),
        ("mitdb", "nowhere", "Not Found"),
        ("hapt", "SHA256SUMS.txt", "is not HAPT's zip archive"),
        ("hapt", "some.zip", "does not hold all"),
        ("hapt", "public", "does not match its checksum"),
    ],
)
def test_something_else_at_the_address_is_refused(server, tmp_path, name, path, complaint):
    some = zipped({"RawData/acc_exp01_user01.txt": b"1 0 0\n"})
    server.files = {"SHA256SUMS.txt": f"{'0' * 64} 100.dat\n".encode(), "some.zip": some, "public": some}
    with pytest.raises(RunError, match=complaint):
        fetch(name, server.url + path)
    assert not (tmp_path / "data" / name).exists()


def test_a_mistyped_name_or_address_is_bad_input(server):
    with pytest.raises(InputError, match="did you mean mitdb"):
        fetch("mitbd", server.url)
    with pytest.raises(InputError, match="--url must be"):
        fetch("hapt", "my-folder/hapt.zip")
