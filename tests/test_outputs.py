import json
import os
import signal
import subprocess
import sys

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
