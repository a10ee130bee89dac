import csv
import io
import queue
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile

from lrao_pl import LRaoDetector, Monitor
from lrao_pl.cli.main import main
from lrao_pl.detector import model_of
from lrao_pl.scanning.scan import Scan


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def lines_of(samples):
    return "".join(f"{value!r}\n" for value in samples.tolist()).encode()


@pytest.fixture
def samples(tmp_path, monkeypatch, robust, noise, burst):
    """A burst from 10 to 13 s, saved as a.npy beside d.ckpt in the working folder."""
    monkeypatch.chdir(tmp_path)
    robust.save("d.ckpt")
    values = burst(noise(3000, 1), 1000, 1300, {1: (6, 0)})
    np.save("a.npy", values)
    return values


def detect(*arguments):
    return main(["detect", "d.ckpt", *arguments])


@pytest.mark.filterwarnings("error")
def test_the_table_holds_the_monitors_events(samples, robust, tmp_path, capsys):
    samples[2000:2010] = np.nan
    np.save("a.npy", samples)
    assert detect("a.npy", "--pfa", "1e-6", "--out", "new/hits.csv") == 0
    (row,), (event,) = (
        rows_of((tmp_path / "new/hits.csv").read_text()),
        Monitor(robust, pfa=1e-6).feed(samples),
    )
    names = ["time", "start", "end", "statistic", "p_value", "frequency"]
    assert [float(row[name]) for name in names] == pytest.approx([getattr(event, name) for name in names])
    assert [float(row[f"amplitude_{k}"]) for k in (1, 2, 3)] == pytest.approx(event.amplitudes)
    assert [float(row[f"phase_{k}"]) for k in (1, 2, 3)] == pytest.approx(event.phases)
    assert (row["time_unit"], row["file"]) == ("s", "a.npy")
    assert (tmp_path / "new/hits.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "1 found" in out and "expected by chance" in out and "4 windows touching a gap" in out
    assert "100%" in err and "warning" not in err and "simulated" not in out


def test_without_out_the_table_alone_is_on_standard_output(samples, capsys):
    assert detect("a.npy", "--pfa", "1e-90") == 0
    out, err = capsys.readouterr()
    assert out.startswith("time,start,end,statistic,p_value,") and out.count("\n") == 1
    assert "0 found" in err


def test_simulated_training_and_drift_are_told(samples, capsys):
    detector = LRaoDetector.load("d.ckpt")
    model_of(detector).record["data"]["simulated"] = True
    detector.save("d.ckpt")
    np.save("a.npy", 10 * samples)
    assert detect("a.npy") == 0
    err = capsys.readouterr().err
    assert "trained on simulated noise" in err and "lrao: warning: the noise level has drifted" in err


def test_a_template_without_a_rate_counts_samples(samples, matched, chirp, capsys):
    matched.save("d.ckpt")
    samples[2468:2532] += 3 * chirp
    np.save("a.npy", samples[2000:])
    assert detect("a.npy", "--one-sided", "--hop", "1", "--pfa", "1e-6") == 0
    (row,) = rows_of(capsys.readouterr().out)
    assert row["time_unit"] == "samples" and row["time"] == "500" and "frequency" not in row


def test_names_stay_text(samples, tmp_path):
    channel = "=1+$x^<b>"
    (tmp_path / "@a.csv").write_bytes(f"{channel}\n".encode() + lines_of(samples))
    assert detect("@a.csv", "--channel", channel, "--out", "hits.csv") == 0
    row = rows_of((tmp_path / "hits.csv").read_text())[0]
    assert (row["file"], row["channel"]) == ("'@a.csv", "'" + channel)


def test_a_live_event_is_printed_while_the_stream_is_open_and_a_kill_leaves_no_table(
    samples, tmp_path, capsys
):
    assert detect("a.npy", "--pfa", "1e-6") == 0
    offline = capsys.readouterr().out.replace("a.npy", "'-").splitlines(keepends=True)
    (tmp_path / "hits.csv").write_text("earlier")
    command = [sys.executable, "-m", "lrao_pl", "detect", "d.ckpt", "-", "--pfa", "1e-6", "--out", "hits.csv"]
    printed = queue.Queue()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: [printed.put(line) for line in process.stdout], daemon=True).start()
        try:
            process.stdin.write(lines_of(samples[:1500]))
            process.stdin.flush()
            assert [printed.get(timeout=300).decode() for _ in range(2)] == offline
        finally:
            process.kill()
    assert (tmp_path / "hits.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"a.npy", "d.ckpt", "hits.csv"}


def test_a_stream_that_ends_leaves_its_table(samples, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines_of(samples[:1200]))))
    assert detect("-", "--pfa", "1e-6", "--out", "hits.csv") == 0
    table = (tmp_path / "hits.csv").read_text()
    assert table == capsys.readouterr().out and [row["end"] for row in rows_of(table)] == ["12"]


def test_one_bad_file_is_reported_and_the_rest_finish(samples, tmp_path, capsys):
    np.save("b.npy", samples[512:])
    (tmp_path / "bad.npy").write_bytes(b"not an array")
    assert detect("a.npy", "bad.npy", "b.npy", "--workers", "1", "--pfa", "1e-6", "--out", "hits.csv") == 1
    first, second = rows_of((tmp_path / "hits.csv").read_text())
    assert (first["file"], second["file"]) == ("a.npy", "b.npy")
    assert float(first["start"]) - float(second["start"]) == pytest.approx(5.12)
    assert {path.name for path in tmp_path.glob("*.png")} == {"hits-1.png", "hits-3.png"}
    err = capsys.readouterr().err
    assert "bad.npy" in err and "1 of 3 files could not be scanned" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.npy --out a.npy", "is an input"),
        ("a.npy --out d.ckpt", "is an input"),
        ("a.npy --out link.csv", "is an input"),
        ("a.npy --out .", "names the CSV file"),
        ("a.npy --out hits.png", "names the CSV file"),
        ("a.npy --out a.npy/hits.csv", "cannot write in a.npy"),
        ("a.npy --sample-rate 50", "50 Hz, but the detector's is 100 Hz"),
        ("fast.wav", "fast.wav: the recording has a sample rate of 8000 Hz"),
        ("a.npy --pfa 0.1 --alarms-per-hour 2", "not allowed with"),
        ("a.npy --search 5", "LOW:HIGH"),
        ("a.npy a.npy --search 5:40", "Nyquist"),
        ("short.npy", "fewer than one window"),
        ("- a.npy", "scanned alone"),
        ("- --workers 2", "scanned alone"),
        ("- --channel x", "does not apply"),
    ],
)
def test_mistakes_are_refused_in_one_line(samples, tmp_path, capsys, arguments, cause):
    soundfile.write("fast.wav", samples / 100, 8000)
    np.save("short.npy", samples[:63])
    (tmp_path / "link.png").symlink_to("d.ckpt")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert detect(*arguments.split()) == 1
    out, err = capsys.readouterr()
    assert cause in err and err.count("\n") == 1 and not out
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("ending", ["interrupt", "only gaps"])
def test_a_run_that_fails_leaves_earlier_results_whole(samples, tmp_path, monkeypatch, ending):
    def interrupt(scan):
        raise KeyboardInterrupt

    (tmp_path / "hits.csv").write_text("earlier")
    if ending == "interrupt":
        monkeypatch.setattr(Scan, "close", interrupt)
    else:
        samples[::50] = np.nan
        np.save("a.npy", samples)
    assert detect("a.npy", "--out", "hits.csv") == (130 if ending == "interrupt" else 1)
    assert (tmp_path / "hits.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", "d.ckpt", "hits.csv"]
