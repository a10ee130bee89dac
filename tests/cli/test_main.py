import io
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest
from tqdm import tqdm

from lrao_pl.cli.main import COMMANDS, main
from lrao_pl.warning import LRaoWarning


@pytest.mark.parametrize(("flag", "expected"), [("--help", COMMANDS), ("--version", [version("lrao_pl")])])
def test_help_and_version_answer_without_torch(flag, expected):
    command = [sys.executable, "-X", "importtime", "-m", "lrao_pl", flag]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(word in result.stdout for word in expected)
    assert "lrao_pl.cli.main" in result.stderr and "torch" not in result.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0 and f"{command} " in capsys.readouterr().out


def test_an_unknown_command_gets_one_line(capsys):
    assert main(["train"]) == 1
    assert capsys.readouterr().err.startswith("lrao: error: unknown command 'train'")


@pytest.mark.parametrize(
    ("encoding", "errors", "shown"),
    [
        ("cp1252", "strict", b"B (\\u03bcT) \\udcff"),
        ("cp1252", "surrogateescape", b"B (\\u03bcT) \\udcff"),
        ("utf-8", "surrogateescape", b"B (\xce\xbcT) \xff"),
    ],
)
def test_any_name_can_be_printed(monkeypatch, encoding, errors, shown):
    output = io.TextIOWrapper(io.BytesIO(), encoding, errors, write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr("lrao_pl.cli.fetch.fetch", lambda _: "B (μT) \udcff")
    assert main(["fetch"]) == 0
    assert shown in output.buffer.getvalue()


def test_a_warning_is_one_line_once_and_clear_of_a_progress_bar(monkeypatch, capsys):
    def command(_):
        for _ in tqdm(range(2), desc="bar"):
            warnings.warn("two\n  lines", LRaoWarning, stacklevel=1)
        warnings.warn("foreign", RuntimeWarning, stacklevel=1)
        return 0

    monkeypatch.setattr("lrao_pl.cli.fetch.main", command)
    with pytest.warns(RuntimeWarning, match="foreign"):
        assert main(["fetch"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert [line for line in lines if "warning" in line] == ["lrao: warning: two lines"]


def test_mistakes_are_reported_before_any_slow_import(tmp_path):
    (tmp_path / "two.csv").write_text("a,b\n1,5\n7,2\n3,3\n")
    mistakes = {
        "inspect absent.csv": "no such file",
        "inspect two.csv --chanel a": "unrecognized",
        "inspect two.csv --channel c": "no channel 'c'",
        "study magnetic --out out --data absent.csv": "no such file",
        "study training-size --out out --data two.csv": "choose one with --channel",
        "study mixture --out out --snr 3": "does not apply",
        "study magnetic --out out --grid guard": "--grid takes",
        "study cauchy --out out --workers 0": "at least 1",
        "fetch --to here": "unrecognized",
    }
    script = """
import sys
from lrao_pl.cli.main import main
print({main(line.split()) for line in sys.argv[1:]})
print(*{"torch", "lightning", "joblib", "dask", "distributed"} & set(sys.modules), end="")
"""
    command = [sys.executable, "-c", script, *mistakes]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert done.stdout == "{1}\n"
    for cause, line in zip(mistakes.values(), done.stderr.splitlines(), strict=True):
        assert cause in line
