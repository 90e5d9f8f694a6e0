"""The paper's main experiments, and the code in benchmarks/paper that reruns them."""

from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from helpers import SEED, generator

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels.datasets import (
    make_completion_problem,
    make_sensor_array,
    make_subspace_stream,
)
from sklearn_petrels.metrics import completion_error, subspace_error


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    return import_module


@pytest.mark.parametrize(("discount_factor", "tolerance"), [("auto", 4e-4), (0.98, 1.6e-3)])
def test_every_mode_of_the_four_scenes_is_found(load, discount_factor, tolerance):
    """One run in 20 or fewer exceeds `tolerance`, so the median of five almost never does."""
    tracker = PETRELSTransformer(
        10, discount_factor=discount_factor, center=False, allow_complex=True, random_state=1000
    )
    judge = load("benchmarks.paper.directions").judge
    scores = [judge(tracker, make_sensor_array(random_state=SEED + seed)) for seed in range(5)]
    worst = [score.frequency for score in scores]
    assert np.median(worst) <= tolerance
    assert max(worst) <= 5e-3
    for score in scores:
        assert score.amplitude <= 0.2
        assert score.missed == score.spurious == score.miscounted == 0


@pytest.mark.parametrize("center", [False, True])
def test_recovery_within_1500_rows_of_an_abrupt_change(center):
    data = make_subspace_stream(6500, noise=1e-3, change_points=[3000, 5000], random_state=SEED)
    tracker = PETRELSTransformer(14, discount_factor=0.98, center=center, random_state=1000)
    for start, stop in [(0, 4500), (4500, 6500)]:
        tracker.partial_fit(data.X[start:stop])
        assert subspace_error(data.components_at(stop - 1), tracker.components_) <= 1e-5


@pytest.mark.parametrize(("name", "options"), [("svt", {}), ("lmafit", {"rank": 2})])
def test_the_baselines_complete_an_easy_matrix(load, name, options):
    data = make_completion_problem(100, 80, rank=2, observed=0.6, random_state=SEED)
    iterates = getattr(load("benchmarks.paper.baselines"), name)(data.X, **options)
    left, right = next(islice(iterates, 300, None))
    assert completion_error(data.signal, left @ right) < 1e-4


def test_the_microphone_experiment_on_a_simulated_recording(load, tmp_path):
    rng = generator(0)
    places = 0.02 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
    # A source at azimuth 180° reaches the microphones of negative x first.
    arrivals = places[:, 0] / 343
    X = np.exp(2j * np.pi * (rng.random((60, 1)) - 2000 * arrivals))
    experiments, lines = load("benchmarks.paper.directions"), []
    np.savez(tmp_path / experiments.RECORDING, X=X, mic_xyz=places, freq_hz=2000.0)
    figure = experiments.microphone(
        load("benchmarks.paper.common").Run(tmp_path, iter, lines.append)
    )
    load("matplotlib.pyplot").close(figure)
    assert "180 to 180" in next(line for line in lines if "PETRELS, fit" in line)
