import subprocess
import sys
from importlib.metadata import version

import pytest

from lrao_pl.cli.main import COMMANDS, main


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
