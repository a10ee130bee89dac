"""The examples of the README and the manual run as they are written."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from lrao_pl.cli.main import main
from lrao_pl.recordings.simulate import simulate_magnetometer

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "data" / "README.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    """Simulated quiet.csv and night.csv at 100 Hz; the latter has a 13 Hz burst from 50 s to 52 s."""
    monkeypatch.chdir(tmp_path)
    time = np.arange(10_000) / 100
    burst = 1e-12 * np.sin(2 * np.pi * 13 * time) * (abs(time - 51) < 1)
    for seed, (name, signal) in enumerate({"quiet.csv": 0, "night.csv": burst}.items()):
        table = np.c_[time, simulate_magnetometer(seed=seed).values + signal]
        np.savetxt(name, table, delimiter=",", header="time,field", comments="")


def test_the_readmes_commands(recordings):
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("lrao ")]
    assert [main(command) for command in commands] == [0, 0, 0]
    (event,) = csv.DictReader(Path("hits.csv").read_text().splitlines())
    assert float(event["time"]) == pytest.approx(51, abs=1)


def test_the_readmes_program(recordings):
    (program,), names = blocks("README.md", "python"), {}
    exec(program, names)
    assert names["event"].time == pytest.approx(51, abs=1)


def test_the_manuals_program():
    (program,), names = blocks("docs/python.md", "python"), {}
    exec(program, names)
    np.testing.assert_allclose(names["detector"].estimate(names["windows"]).ravel(), [0, 1, 5], atol=0.4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]
