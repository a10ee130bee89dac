import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from lrao_pl import LRaoDetector
from lrao_pl.cli.main import main


@pytest.mark.parametrize(
    ("recipe", "epochs", "blow"), [("paper", 150, signal.SIGKILL), ("robust", 40, signal.SIGTERM)]
)
def test_a_killed_fit_loses_nothing_and_resumes_exactly(recipe, epochs, blow, spiky, tmp_path, capsys):
    words = ["fit", "--recipe", recipe, "--trainer.max_epochs", str(epochs), "--model.patience", "0", "--out"]
    killed = tmp_path / "killed"
    killed.mkdir()
    (killed / "detector.ckpt").write_bytes(b"earlier")
    with subprocess.Popen(
        [sys.executable, "-m", "lrao_pl", *words, killed], stderr=subprocess.PIPE
    ) as process:
        while not (killed / "last.ckpt").exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(blow)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0 and (killed / "detector.ckpt").read_bytes() == b"earlier"

    other = [*words, str(tmp_path / "other"), "--seed", "1", "--ckpt_path", str(killed / "last.ckpt")]
    assert main(other) == 1 and "other noise or settings" in capsys.readouterr().err
    assert main([*words, str(killed)]) == 0 and "Resuming" in capsys.readouterr().err
    assert main([*words, str(tmp_path / "whole")]) == 0
    resumed, whole = (LRaoDetector.load(folder / "detector.ckpt") for folder in (killed, tmp_path / "whole"))
    assert resumed.epochs_ == epochs and resumed.report_["best_epoch"] == whole.report_["best_epoch"]
    assert resumed.report_.get("gain_db") == pytest.approx(whole.report_.get("gain_db"), abs=1e-3)
    np.testing.assert_allclose(resumed.statistic(spiky[1]), whole.statistic(spiky[1]), rtol=1e-4)
    assert not (killed / "last.ckpt").exists()
