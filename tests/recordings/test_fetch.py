"""Finding and downloading the magnetic recording. Downloads come from a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from lrao_pl.cli.main import main
from lrao_pl.recordings.fetch import MAGNETIC, fetch, locate

CONTENT = bytes(range(256)) * 40
SHA256 = hashlib.sha256(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/cut": CONTENT[:5000], "/other": CONTENT[::-1]}.get(self.path, CONTENT))

    def log_message(self, *arguments):
        pass


@pytest.fixture
def url(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LRAO_DATA_DIR", raising=False)


def test_a_whole_download_is_kept_and_not_repeated(url):
    path = fetch("new/folder", f"{url}/whole", SHA256)
    assert list(Path("new/folder").iterdir()) == [path]
    assert fetch("new/folder", f"{url}/absent", SHA256).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("page", "message"),
    [("absent", "cannot download"), ("cut", "cannot download|sha256"), ("other", "sha256")],
)
def test_a_failed_download_leaves_nothing(url, page, message):
    with pytest.raises(ValueError, match=message):
        fetch(".", f"{url}/{page}", SHA256)
    assert not list(Path().iterdir())


def test_another_file_of_that_name_is_not_replaced(url):
    Path(MAGNETIC).write_text("mine")
    with pytest.raises(ValueError, match="move it away"):
        fetch(".", f"{url}/whole", SHA256)
    assert Path(MAGNETIC).read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "variable", "folder"),
    [([], "", "data"), ([], "kept", "kept"), (["--out", "here"], "kept", "here")],
)
def test_the_command_chooses_its_folder(url, monkeypatch, capsys, arguments, variable, folder):
    monkeypatch.setattr("lrao_pl.cli.fetch.fetch", partial(fetch, url=f"{url}/whole", sha256=SHA256))
    monkeypatch.setenv("LRAO_DATA_DIR", variable)
    assert main(["fetch", *arguments]) == 0
    assert Path(folder, MAGNETIC).read_bytes() == CONTENT
    assert str(Path(folder, MAGNETIC)) in capsys.readouterr().out


def test_a_bare_name_is_sought_in_order(monkeypatch):
    monkeypatch.setenv("LRAO_DATA_DIR", "kept")
    for folder in map(Path, ("data", "kept", ".")):
        folder.mkdir(exist_ok=True)
        (folder / "a.csv").touch()
        assert locate("a.csv") == folder / "a.csv"


@pytest.mark.parametrize("path", ["elsewhere/a.csv", "./a.csv"])
def test_a_path_with_a_folder_never_falls_back(path):
    Path("data").mkdir()
    Path("data/a.csv").touch()
    with pytest.raises(ValueError, match=r"no such file$"):
        locate(path)


def test_the_missing_recording_comes_with_advice():
    with pytest.raises(ValueError, match=r"lrao fetch.*--data.path.*LRAO_DATA_DIR"):
        locate(MAGNETIC)
