import json
import os
import signal
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from lrao_pl.outputs import atomic, refuse_overwrite, require_writable, write_json, write_text


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("earlier")
    return path


def test_a_file_is_replaced_only_when_the_block_ends(earlier):
    with atomic(earlier) as partial:
        partial.write_text("later")
        assert earlier.read_text() == "earlier"
    assert [file.read_text() for file in earlier.parent.iterdir()] == ["later"]


def test_an_interrupted_write_leaves_only_the_earlier_file(earlier):
    with pytest.raises(KeyboardInterrupt), atomic(earlier) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in earlier.parent.iterdir()] == ["earlier"]


def test_a_killed_write_leaves_nothing_that_looks_finished(earlier):
    script = """
import os, signal, sys
from lrao_pl.outputs import atomic
with atomic(sys.argv[1]) as partial:
    partial.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script, earlier]).returncode == -signal.SIGKILL
    assert earlier.read_text() == "earlier"
    (left,) = set(earlier.parent.iterdir()) - {earlier}
    assert left.name.startswith(".") and left.suffix == ".partial"


@pytest.mark.parametrize("dangling", [False, True])
def test_a_link_is_followed(earlier, dangling):
    link = earlier.parent / "elsewhere" / "link"
    link.parent.mkdir()
    link.symlink_to("../result.txt")
    if dangling:
        earlier.unlink()
    write_text(link, "later")
    assert link.is_symlink() and earlier.read_text() == "later"
    assert list(link.parent.iterdir()) == [link]


def test_a_loop_of_links_is_named(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(ValueError, match=r"cannot write .*loop: .*symbolic links"):
        write_text(tmp_path / "loop", "text")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_the_mode_is_kept_and_never_wider_on_the_way(earlier, mode):
    earlier.chmod(mode)
    with atomic(earlier) as partial:
        partial.write_text("later")
        assert not partial.stat().st_mode & 0o077
    assert (stat.S_IMODE(earlier.stat().st_mode), earlier.read_text()) == (mode, "later")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_the_owner_is_kept(earlier):
    os.chown(earlier, 1234, 4321)
    write_text(earlier, "later")
    assert (earlier.stat().st_uid, earlier.stat().st_gid) == (1234, 4321)


def test_a_new_file_has_the_usual_mode(earlier):
    write_text(earlier.with_name("new"), "text")
    assert earlier.with_name("new").stat().st_mode == earlier.stat().st_mode


def test_a_pipe_stays_and_gets_only_a_finished_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with pytest.raises(KeyboardInterrupt), atomic(pipe) as partial:
            partial.write_text("half")
            raise KeyboardInterrupt
        write_text(pipe, "whole")
        assert reader.read() == b"whole"
    assert pipe.is_fifo() and list(tmp_path.iterdir()) == [pipe]


def test_a_device_stays_and_is_written_to(tmp_path):
    screen, terminal = os.openpty()
    with os.fdopen(screen, "rb", buffering=0) as reader, os.fdopen(terminal, "wb"):
        (tmp_path / "link").symlink_to(os.ttyname(terminal))
        write_text(tmp_path / "link", "shown")
        assert (tmp_path / "link").is_char_device()
        assert reader.read(5) == b"shown"


@pytest.mark.parametrize(("refused", "suffix"), [(["replace"], ".txt"), (["replace", "rename"], ".partial")])
def test_a_finished_result_outlives_a_failed_rename(earlier, monkeypatch, refused, suffix):
    def in_use(*_):
        raise PermissionError(13, "in use by a spreadsheet")

    for method in refused:
        monkeypatch.setattr(Path, method, in_use)
    with pytest.raises(ValueError, match=r"result\.txt: in use by a spreadsheet") as error:
        write_text(earlier, "later")
    kept = Path(str(error.value).split(" kept as ")[1])
    assert (earlier.read_text(), kept.read_text(), kept.suffix) == ("earlier", "later", suffix)


def test_text_is_utf8_in_a_folder_made_for_it(tmp_path):
    write_text(tmp_path / "a" / "b" / "unit.txt", "µT")
    assert (tmp_path / "a" / "b" / "unit.txt").read_bytes() == b"\xc2\xb5T"


@pytest.mark.parametrize("number", [float("nan"), float("inf")])
def test_json_is_strict(earlier, number):
    write_json(earlier, {"auc": 0.5})
    with pytest.raises(ValueError, match="JSON"):
        write_json(earlier, {"auc": number})
    assert json.loads(earlier.read_text()) == {"auc": 0.5}


def test_a_folder_is_not_replaced_by_a_file(tmp_path):
    with pytest.raises(ValueError, match="it is a folder"):
        write_text(tmp_path, "text")


def test_a_folder_that_cannot_be_made_is_named(earlier):
    with pytest.raises(ValueError, match=r"cannot write in .*result\.txt"):
        require_writable(earlier / "inside")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o500)
    with pytest.raises(ValueError, match="Permission denied"):
        require_writable(tmp_path / "locked")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_recognised_under_another_name(earlier, link):
    alias, other = earlier.with_name("alias"), earlier.with_name("other")
    link(earlier, alias)
    other.write_text("earlier")
    refuse_overwrite([other, earlier.with_name("new")], [earlier, earlier.with_name("absent")])
    with pytest.raises(ValueError, match="alias is an input"):
        refuse_overwrite([other, alias], [earlier])
