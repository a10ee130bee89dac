import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lrao_pl import Harmonics, LRaoDetector, Template
from lrao_pl.cli.main import main
from lrao_pl.recordings.simulate import simulate_magnetometer

CONFIGS = Path(__file__).parents[2] / "configs"
QUICK = ("--recipe", "paper", "--trainer.max_epochs", 2)

pytestmark = pytest.mark.usefixtures("in_scratch")


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LRAO_DATA_DIR", raising=False)


def lrao(*words):
    return main(list(map(str, words)))


def refused(capsys, cause, *words):
    capsys.readouterr()
    assert lrao(*words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with noise.npy, and run/detector.ckpt fitted to it by relative paths."""
    folder = tmp_path_factory.mktemp("trained")
    np.save(folder / "noise.npy", simulate_magnetometer(seed=2).values)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert (
            lrao(
                "fit",
                "--config",
                CONFIGS / "magnetic.yaml",
                "--data.path",
                "noise.npy",
                *QUICK,
                "--out",
                "run",
            )
            == 0
        )
    return folder


@pytest.fixture
def detector(trained, tmp_path):
    return shutil.copy(trained / "run" / "detector.ckpt", tmp_path)


def boards(folder):
    return [EventAccumulator(str(run)).Reload() for run in sorted(Path(folder).glob("tensorboard/*"))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("config", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_config_fits_and_tests(config, request, monkeypatch, capsys):
    real = config.stem == "magnetic"
    if real:
        monkeypatch.undo()
        folder = request.getfixturevalue("data_dir")
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setenv("LRAO_DATA_DIR", str(folder))
    assert (
        lrao("fit", "--config", config, "--trainer.max_epochs", 3, "--trainer.default_root_dir", "out") == 0
    )
    assert lrao("test", "--ckpt_path", "out/detector.ckpt") == 0
    printed, metrics = capsys.readouterr().out, json.loads(Path("out/metrics.json").read_text())
    assert metrics["simulated"] != real and printed.count("simulated") == (0 if real else 2)
    assert 0.5 < metrics["auc"] <= 1 and f"{metrics['auc']:.3f}" in printed
    fit, test = boards("out")
    assert [len(fit.Scalars(tag)) for tag in ("train/lfi", "val/lfi")] == [3, 3]
    assert sorted(test.Tags()["images"]) == ["test/histograms", "test/roc"]
    assert sorted(path.name for path in Path("out").glob("*.*")) == [
        "config.yaml", "detector.ckpt", "histograms.png", "metrics.json", "roc.png",
    ]  # fmt: skip


def test_the_saved_config_repeats_the_fit(trained, monkeypatch, tmp_path):
    monkeypatch.chdir(trained)
    assert lrao("fit", "--config", "run/config.yaml", "--out", tmp_path) == 0
    windows = np.load("noise.npy")[:1280].reshape(10, 128)
    first, second = (
        LRaoDetector.load(f"{run}/detector.ckpt").statistic(windows) for run in ("run", tmp_path)
    )
    np.testing.assert_array_equal(first, second)


def test_the_command_and_the_class_train_alike(trained):
    assert lrao("fit", trained / "noise.npy", "--frequency", 0.1, "--data.folds", 0, "--seed", 4, *QUICK) == 0
    noise = np.load(trained / "noise.npy")
    own = LRaoDetector(Harmonics(0.1), recipe="paper", seed=4, max_epochs=2).fit(noise)
    assert LRaoDetector.load("logs/detector.ckpt").statistic(noise[:128]) == own.statistic(noise[:128])


def test_test_time_flags_take_effect_and_large_scores_are_not_tied(detector, trained):
    # Noise ten times as loud as in training puts many of its statistics where a sigmoid would saturate.
    np.save("loud.npy", 10 * np.random.default_rng(0).normal(size=12_800) * 3e-13 - 4e-12)
    assert (
        lrao(
            "test",
            "--ckpt_path",
            detector,
            "loud.npy",
            "--snr",
            "[20,-60]",
            "--injection.draws",
            3,
            "--out",
            "o",
        )
        == 0
    )
    metrics = json.loads(Path("o/metrics.json").read_text())
    assert (metrics["draws"], metrics["false_alarms"]["windows"], metrics["data"]) == (3, 100, "loud.npy")
    assert metrics["by_snr"][0]["auc"] > 0.99 and metrics["by_snr"][1]["auc"] == pytest.approx(0.5, abs=0.02)
    assert (
        lrao("test", "--ckpt_path", detector, "--data.path", shutil.copy(trained / "noise.npy", "moved.npy"))
        == 0
    )
    assert json.loads(Path("metrics.json").read_text())["false_alarms"]["windows"] == 7


def test_predict_and_validate(detector, trained, capsys):
    noise = simulate_magnetometer(1280, seed=9).values
    noise[300] = np.nan
    np.save("other.npy", noise)
    assert lrao("predict", "--ckpt_path", detector, "other.npy") == 0
    rows = list(csv.DictReader(Path("predictions.csv").read_text().splitlines()))
    assert [int(row["first_sample"]) // 128 for row in rows] == [0, 1, 3, 4, 5, 6, 7, 8, 9]
    expected = LRaoDetector.load(detector).statistic(noise[384:512])[0]
    assert float(rows[2]["p_value"]) == pytest.approx(stats.chi2.sf(expected, 8), rel=1e-4)
    assert lrao("validate", "--ckpt_path", detector) == 0
    best = max(event.value for event in boards(trained / "run")[0].Scalars("val/lfi"))
    assert f"LFI {best:.6g} on 7 windows" in capsys.readouterr().out


def test_fit_takes_hertz_gaps_and_templates_without_yaml(capsys):
    values = simulate_magnetometer().values
    values[500] = np.nan
    np.savetxt(
        "noise.csv",
        np.c_[np.arange(10_000) / 1000, values, values],
        delimiter=",",
        header="time,a,b",
        comments="",
    )
    assert lrao("fit", "noise.csv", "--channel", "B", "--frequency", 13, "--harmonics", 2, *QUICK) == 0
    detector = LRaoDetector.load("logs/detector.ckpt")
    assert (detector.signal.cycles, detector.window) == (pytest.approx(0.013), 256)
    assert "1 more touch a gap" in capsys.readouterr().out

    Path("logs/metrics.json").write_text("of the earlier detector")
    shapes = Harmonics(0.2).matrix(100).numpy()
    np.savetxt("shapes.csv", shapes, delimiter=",")
    assert lrao("fit", "noise.csv", "--channel", 0, "--template", "shapes.csv", *QUICK) == 0
    signal = LRaoDetector.load("logs/detector.ckpt").signal
    assert isinstance(signal, Template) and np.allclose(signal.matrix(100), shapes)
    assert not Path("logs/metrics.json").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--config", "magnetic"], "lrao fetch"),
        (["--config", "absent.yaml"], "no config at"),
        (["absent.csv", "--frequency", 1], "no such file"),
        (["noise.npy"], "--frequency or --template"),
        (["noise.npy", "--frequency", 13], "--sample-rate"),
        (["noise.npy", "--frequency", 0.2, "--harmonics", 3], "Nyquist"),
        (["noise.npy", "--frequency", 0.1, "--window", 4096], "too few windows"),
        (["noise.npy", "--frequency", 0.1, "--window", 10**9], "8 to 1048576"),
        (["--frequency"], "needs a value"),
        (["--model.nonsense", 1], "nonsense"),
        (["--model.kernel", 3], "no option kernel"),
        (["--trainer.devices", 2], "devices"),
        ([*QUICK, "--trainer.accumulate_grad_batches", 2], "wrong gradient"),
        ([*QUICK, "--trainer.precision", "bf16-mixed"], "precision"),
        ([*QUICK, "--out", "noise.npy/run"], "cannot write"),
        ([*QUICK, "--ckpt_path", "detector.ckpt"], "no unfinished fit"),
        ([*QUICK, "--model.learning_rate", 1e30, "--trainer.enable_progress_bar", "false"], "non-finite"),
    ],
)
def test_fit_refuses(words, cause, trained, detector, capsys):
    shutil.copy(trained / "noise.npy", ".")
    refused(capsys, cause, "fit", *words)
    assert not list(Path().glob("logs/**/detector.ckpt"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["test", "--model.channels", 5], "model.channels was fixed"),
        (["test", "--frequency", 0.05], "was fixed"),
        (["test", "--data.fold", 2], "data.fold was fixed"),
        (["test", "--config", "robust"], "model.recipe was fixed"),
        (["test", "--trainer.max_epochs", 5], "no effect"),
        (["predict", "--snr", -20], "no effect"),
        (["test", "--injection.draws", 0], "at least 1"),
        (["test", "--out", "detector.ckpt/results"], "cannot write"),
    ],
)
def test_no_flag_is_silently_ignored(words, cause, detector, capsys):
    refused(capsys, cause, *words, "--ckpt_path", detector)


def test_testing_needs_a_detector_and_unseen_noise(fitted, spiky, capsys):
    refused(capsys, "--ckpt_path", "test")
    refused(capsys, "no checkpoint at", "test", "--ckpt_path", "absent.ckpt")
    fitted.save("python.ckpt")
    np.save("noise.npy", spiky[0].ravel())
    refused(capsys, "give --data.path", "test", "--ckpt_path", "python.ckpt")
    refused(capsys, "trained on all", "test", "--ckpt_path", "python.ckpt", "noise.npy")
    assert lrao("fit", "noise.npy", "--frequency", 0.1, *QUICK) == 0
    np.save("noise.npy", spiky[1].ravel())
    refused(capsys, "has changed since the fit", "test", "--ckpt_path", "logs/detector.ckpt")
