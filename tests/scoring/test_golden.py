"""The authors' values for fixed weights, through the code that trains and detects."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from lrao_pl.training.finish import recalibrated
from lrao_pl.training.objectives import TraceLFI
from lrao_pl.training.recipe import Recipe

from lrao_pl import Harmonics, read_series
from lrao_pl.networks.cnn import OddCNN
from lrao_pl.recordings.windows import centre_and_scale, cut_windows
from lrao_pl.scoring.model import Model
from lrao_pl.theory import information
from lrao_pl.theory.spectra import mean_periodogram


@pytest.fixture(scope="module")
def case(data_dir):
    golden = np.load(data_dir / "golden.npz")
    series = read_series(data_dir / "FSSP3exer14_1.mat").values
    network = OddCNN().double()
    network.load_state_dict({name: torch.from_numpy(golden[name]) for name in network.state_dict()})
    record = {"recipe": "paper", "options": Recipe("paper", jacobian="difference").options()}
    model = Model(Harmonics(0.1, 4), 128, *centre_and_scale(series), network, {}, record=record)
    windows, _ = cut_windows(series, 128)
    return golden, recalibrated(model, model.normalise(windows[:69])), windows


def test_outputs_information_statistic_and_estimate(case):
    golden, model, windows = case
    outputs = model.features(model.normalise(windows[69:]))
    np.testing.assert_allclose(outputs, golden["network_output"].reshape(9, 128), rtol=1e-6)
    np.testing.assert_allclose(model.test.information, golden["lfi_matrix"], rtol=1e-6)
    np.testing.assert_allclose(model.statistic(windows[69:]), golden["lrao"].ravel(), rtol=1e-6)
    np.testing.assert_allclose(model.lblue(windows[69:]) / model.scale, golden["lblue"], rtol=1e-6)


@pytest.mark.parametrize("guard", [0, 10])
@torch.no_grad()
def test_diagonals_and_the_loss(case, guard):
    golden, model, windows = case
    noise, expected = model.normalise(windows[:69]), golden[f"lfi_diagonal_guard{guard}"]
    slopes = information.central_difference(
        model.network, noise, information.guard_edges(model.shapes, guard), 0.01
    )
    found = information.lfi(slopes, mean_periodogram(model.network(noise)))
    np.testing.assert_allclose(found.diagonal(), expected, rtol=1e-6)
    loss = TraceLFI(model, model.record["options"] | {"guard": guard})
    assert float(loss.training(noise, 0)) == pytest.approx(expected.sum(), rel=1e-6)


def test_the_exact_jacobian_differs_only_by_the_steps_error(case):
    golden, model, windows = case
    exact = replace(model, record={"recipe": "paper", "options": Recipe("paper").options()})
    exact = recalibrated(exact, model.normalise(windows[:69]))
    np.testing.assert_allclose(exact.statistic(windows[69:]), golden["lrao"].ravel(), rtol=1e-3)
