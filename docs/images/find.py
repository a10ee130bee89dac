"""Draw what `lrao find` found in `make demo`: python docs/images/find.py DEMO_FOLDER PNG."""

import sys
from pathlib import Path

import numpy as np

from lrao_pl.figures import COLOURS, figure, save_figure
from lrao_pl.recordings.demo import RECORDING
from lrao_pl.reports.portraits import draw_spectrogram, draw_waveform
from lrao_pl.reports.timeline import draw_timeline
from lrao_pl.scanning.evidence import strongest
from lrao_pl.scanning.opening import open_for
from lrao_pl.scanning.portrait import portrait_of
from lrao_pl.scanning.question import ask
from lrao_pl.scanning.recording import Request
from lrao_pl.scanning.settings import Settings
from lrao_pl.scanning.whole import scan_recording
from lrao_pl.scoring.file import load_model


def main(folder: Path, picture: Path) -> None:
    """Scan again with the detector that `find` saved, and at its threshold."""
    model = load_model(folder / "find" / "detector.ckpt")
    recording = open_for(model, Request(folder / RECORDING), print)
    rate = recording.sample_rate
    question = ask(model, Settings(false_events=(0.05, recording.length)), rate)
    scanned = scan_recording(question, recording, progress=False)

    drawing, (raw, course, waveform, spectrogram) = figure(2, 2, size=(10, 6.4))
    grid = drawing.add_gridspec(3, 2, height_ratios=(0.8, 1, 1.1))
    places = grid[0, :], grid[1, :], grid[2, 0], grid[2, 1]
    for axes, place in zip((raw, course, waveform, spectrogram), places, strict=True):
        axes.set_subplotspec(place)

    samples = 1e12 * recording.read(0, recording.length)[:, 0]
    raw.plot(np.arange(len(samples)) / rate, samples, color="0.45", linewidth=0.4)
    for event in scanned.events:
        raw.axvline(event.peak, color=COLOURS[1], linewidth=5, alpha=0.3)
    raw.set(xlim=(0, len(samples) / rate), ylabel="pT")
    raw.set_title("A simulated magnetometer recording", loc="left", fontsize=11)
    draw_timeline(course, scanned.tally)
    course.set_title(f"lrao find: {len(scanned.events)} events", loc="left", fontsize=11)
    portrait = portrait_of(strongest(scanned.events, 1)[0], question, recording)
    draw_waveform(waveform, portrait, 0, rate)
    draw_spectrogram(spectrogram, portrait, 0, rate)
    waveform.set_title("The strongest, whitened, with its fitted waveform", loc="left", fontsize=11)
    save_figure(drawing, picture)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
