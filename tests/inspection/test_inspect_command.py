import html
import io
import json
import subprocess
import sys

import numpy as np
import pytest

from lrao_pl.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def recording(tmp_path):
    noise = np.random.default_rng(0).standard_t(3, 8000) * 1e-20
    noise[100:130] = np.nan
    np.save(tmp_path / "noise.npy", noise)
    return tmp_path / "noise.npy"


def inspect(*arguments):
    return main(["inspect", *map(str, arguments)])


def test_plain_words_and_no_file_without_out(recording, monkeypatch, capsys):
    monkeypatch.chdir(recording.parent)
    assert inspect(recording, "--sample-rate", 200) == 0
    output = capsys.readouterr()
    words = " ".join(output.out.split())
    for expected in ("8,000 samples, 40 s", "200 Hz", "30 samples missing", "tails heavy", "--out DIR"):
        assert expected in words
    assert words.count("? Yes.") == 3 and not output.err
    assert list(recording.parent.iterdir()) == [recording]


def test_json_is_alone_on_stdout_and_needs_no_torch(recording):
    script = "import sys, lrao_pl.cli.main as m; sys.exit(m.main(sys.argv[1:]) or 'torch' in sys.modules)"
    command = [sys.executable, "-c", script, "inspect", recording, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (summary["samples"], summary["sample_rate"]) == (8000, None)
    assert done.stderr == "Add --out DIR for the figures and a page.\n"


def test_the_report_replaces_an_earlier_one_wholly(recording, tmp_path, capsys):
    out = tmp_path / "report"
    assert inspect(recording, "--json", "--out", out) == 0
    assert json.loads((out / "inspection.json").read_text()) == json.loads(capsys.readouterr().out)
    assert (out / "inspection.html").read_text().count("<img") == len(list(out.glob("*.png"))) == 4

    np.save(recording, np.full(10, 1e-20))
    assert inspect(recording, "--out", out) == 0
    assert {path.name for path in out.iterdir()} == {"inspection.html", "inspection.json", "recording.png"}
    assert "Too short to judge" in (out / "inspection.html").read_text()


def test_names_stay_text_on_the_page(tmp_path):
    path, channel = tmp_path / "<i>.csv", r"=<b>$\x$ 磁"
    path.write_text(f"time,{channel}\n" + "".join(f"{n},{n * n % 7}\n" for n in range(20)), encoding="utf-8")
    assert inspect(path, "--out", tmp_path) == 0
    page = (tmp_path / "inspection.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;.csv" in page and r"=&lt;b&gt;$\x$ 磁" in page
    assert "<i>" not in page and "<b>" not in page


def summary(capsys, *arguments):
    assert inspect(*arguments, "--json") == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


@pytest.fixture
def table(tmp_path):
    """B and its witness have a coherence of 0.81, for a gain of 7.2 dB. Only the witness has a gap."""
    common, first, second = np.random.default_rng(0).normal(size=(3, 2500))
    columns = np.array([3 * common + first, 3 * common + second, 0 * common, -6 * common - 2 * first])
    columns[1, 200:210] = np.nan
    header = "B (μT),<witness>,off,copy"
    np.savetxt(tmp_path / "table.csv", columns.T, "%.6f", ",", header=header, comments="", encoding="utf-8")
    return tmp_path / "table.csv"


def test_each_of_several_channels_has_its_own_findings(table, capsys):
    found = summary(capsys, table, "--channel", "<witness>", "--channel", "B")
    assert found["channels"][1] == {"label": "B (μT)"} | summary(capsys, table, "--channel", 0)
    assert [channel["gaps"]["missing"] for channel in found["channels"]] == [10, 0]
    (pair,) = found["shared_noise"]["coherence"]
    assert pair["channels"] == ["<witness>", "B (μT)"] and pair["overall"] == pytest.approx(0.81, abs=0.03)
    gains = [gain["overall"] for gain in found["shared_noise"]["gain_db"]]
    assert gains == pytest.approx([7.2, 7.2], abs=0.6) and found["left_out"] == []


def test_the_text_and_the_page_say_what_channels_share(table, tmp_path, monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    assert inspect(table, "--all-channels", "--out", tmp_path / "out") == 0
    text = output.buffer.getvalue().decode("cp1252").replace(r"\u03bc", "μ")
    page = (tmp_path / "out" / "inspection.html").read_text(encoding="utf-8")
    assert page.count("<img") == len(list(tmp_path.glob("out/*.png"))) == 5 and "<witness>" not in page
    for words in (" ".join(text.split()), html.unescape(page)):
        assert "off is dead" in words and "copy is a duplicate of B (μT)" in words
        assert "could lower the noise of B (μT) by" in words and "B (μT), <witness>" in words
        assert words.count("stationary?") == 4


def test_a_span_is_inspected_as_if_it_were_the_file(recording, tmp_path, capsys):
    part = np.load(recording)[1000:2500]
    part[200:300] = part[1400:] = np.nan
    np.save(tmp_path / "part.npy", part)
    span = ["--sample-rate", 100, "--start", 10, "--end", 25, "--exclude", "12:13", "--exclude", "24:"]
    found = summary(capsys, recording, *span)
    assert found.pop("span") == {"start": 10, "end": 25, "exclude": [[12, 13], [24, 25]]}
    assert found == summary(capsys, tmp_path / "part.npy", "--sample-rate", 100)
    assert inspect(recording, *span) == 0
    assert "10 to 25 s; excluded, and counted among the gaps: 12 to 13, 24 to 25" in capsys.readouterr().out


def test_complex_samples_get_words_and_figures(tmp_path, capsys):
    noise = np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j]
    np.save(tmp_path / "iq.npy", noise + 2 * np.exp(-0.5j * np.pi * np.arange(1000)))
    assert inspect(tmp_path / "iq.npy", "--sample-rate", 100, "--out", tmp_path) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "complex samples" in words and "lines -25 Hz" in words
    assert json.loads((tmp_path / "inspection.json").read_text())["complex"] is True
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "4 channels"),
        ("--channel off --channel 2", "named twice"),
        ("--channel off --all-channels", "not both"),
        ("--all-channels --start 2500", "outside the recording"),
        ("--all-channels --exclude :", "leaves no sample"),
    ],
)
def test_a_bad_choice_is_one_line_and_makes_no_folder(table, tmp_path, capsys, arguments, cause):
    assert inspect(table, *arguments.split(), "--out", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(recording, tmp_path, capsys):
    before = recording.read_bytes()
    recording.rename(tmp_path / "spectrum.png")
    recording.symlink_to(tmp_path / "spectrum.png")
    assert inspect(recording, "--out", tmp_path) == 1
    assert "is an input" in capsys.readouterr().err and recording.read_bytes() == before


def test_an_unwritable_folder_is_one_line(recording, capsys):
    assert inspect(recording, "--out", recording / "report") == 1
    output = capsys.readouterr()
    assert output.err.startswith("lrao: error: cannot write in") and output.err.count("\n") == 1
    assert not output.out


@pytest.mark.parametrize(
    ("name", "channel", "samples", "missing"),
    [
        ("tektronix_tds1012b.csv", None, 2500, 0),
        ("rigol_ds1054z.csv", "CH1", 1200, 0),
        ("labview_decimal_comma.lvm", "Response (Trigger)", 10, 0),
        ("phyphox_magnetometer.csv", "Magnetic Field y (µT)", 5775, 0),
        ("iaga2002_gaps.min", "BOUX", 120, 50),
        ("sanctsound_pcm32.wav", None, 36_605, 0),
        ("gwosc_strain.hdf5", "strain/Strain", 131_072, 0),
    ],
)
def test_instruments_files(data_dir, capsys, name, channel, samples, missing):
    assert inspect(data_dir / "formats" / name, "--json", *(["--channel", channel] if channel else [])) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["samples"], summary["gaps"]["missing"]) == (samples, missing)


def test_the_magnetic_recording_is_judged_as_in_the_paper(data_dir, capsys):
    assert inspect(data_dir / "FSSP3exer14_1.mat", "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert [verdict["holds"] for verdict in summary["verdicts"].values()] == ["yes"] * 3
    assert summary["tails"]["heavy"] and summary["scale"] / 7.93e-13 == pytest.approx(1, abs=1e-3)
