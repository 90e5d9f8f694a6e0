"""Direction of arrival: the paper's four scenes, and a real microphone array."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Bunch

from sklearn_petrels import doa
from sklearn_petrels.datasets import make_sensor_array
from sklearn_petrels.plot import ModesDisplay

from .common import PETRELS, Run, best, default, grouse_rules, panels, power

THRESHOLD = 0.05  # half the weakest mode's amplitude
TOLERANCE = 5e-3  # under half the distance between the closest modes
RECORDING = "mic_square_1src_2khz.npz"
SPEED_OF_SOUND = 343.0


def judge(estimator: BaseEstimator, data: Bunch) -> Bunch:
    """Compare, at the end of each scene, the modes above the threshold with the true ones."""
    tracker = clone(estimator)
    readings = np.isfinite(data.X).mean() / (1 - 0.98)
    score = Bunch(frequency=0.0, amplitude=0.0, missed=0, missed_weak=0, spurious=0, miscounted=0)
    for scene in data.scenes:
        modes = doa.estimate_modes(tracker.partial_fit(data.X[scene.rows]), threshold=THRESHOLD)
        distances = np.abs((scene.frequencies[:, None] - modes.frequencies + 0.5) % 1 - 0.5)
        errors = np.abs(modes.amplitudes[distances.argmin(axis=1)] / scene.amplitudes - 1)
        found, strong = distances.min(axis=1) <= TOLERANCE, scene.amplitudes >= 0.3
        score.frequency = max(score.frequency, distances.min(axis=1).max())
        score.amplitude = max(score.amplitude, errors[strong].max())
        score.missed += np.sum(~found)
        score.missed_weak += np.sum(~found & ~strong)
        score.spurious += len(modes.frequencies) - found.sum()
        score.miscounted += doa.mdl(tracker, readings) != len(scene.frequencies)
    return score


def directions(run: Run) -> Figure:
    """PETRELS and GROUSE, at rank 10, on the four scenes."""
    arrays = [make_sensor_array(random_state=seed) for seed in range(5)]
    data = arrays[0]

    def loss(estimator: BaseEstimator) -> float:
        scores = [judge(estimator, array) for array in arrays]
        return sum(score.missed + score.spurious + score.amplitude for score in scores)

    methods = {name: make(10) for name, make in PETRELS.items()}
    for rules in grouse_rules(10, power(data.signal)):
        methods |= best(rules, loss, run)
    for name in run.progress(methods):
        scores = [judge(methods[name], array) for array in arrays]
        worst = [score.frequency for score in scores]
        figures = {"worst mode, median": np.median(worst), "max": max(worst)}
        figures["amplitude"] = max(score.amplitude for score in scores)
        for count in ("missed", "missed_weak", "spurious", "miscounted"):
            figures[count.replace("_", " ")] = sum(score[count] for score in scores)
        run.report(name, figures)

    del methods["PETRELS, λ = 0.98"]
    figure, axes = panels(len(methods), 2)
    style: dict[str, Any] = {"colorbar": False, "vmax": 1.0, "s": 7, "linewidths": 0}
    for (above, below), name in zip(axes.T, run.progress(methods), strict=True):
        every = ModesDisplay.from_estimator(methods[name], data.X, ax=above, **style)
        kept = every.amplitudes >= THRESHOLD
        ModesDisplay(every.rows[kept], every.frequencies[kept], every.amplitudes[kept]).plot(
            below, **style
        )
        for scene in data.scenes:
            rows = scene.rows
            below.hlines(scene.frequencies, rows.start, rows.stop, "r", linewidth=0.6, zorder=0)
        above.set_title(name, fontsize="medium")
        below.set_title(f"Amplitude ≥ {THRESHOLD}", fontsize="medium")
    for ax in axes.flat:
        ax.set_xlim(0, len(data.X))
        ax.label_outer()
    figure.colorbar(every.scatter_, ax=axes, label="Amplitude", aspect=40)
    return figure


def scenes(run: Run) -> Figure:
    """The true modes of the four scenes."""
    points = [
        (row, frequency, amplitude)
        for scene in make_sensor_array(random_state=0).scenes
        for row in range(scene.rows.start, scene.rows.stop, 25)
        for frequency, amplitude in zip(scene.frequencies, scene.amplitudes, strict=True)
    ]
    figure, ax = panels(1)
    ModesDisplay(*np.transpose(points)).plot(ax)
    return figure


def microphone(run: Run) -> Figure | None:
    """A MUSIC scan of a real recording with a quarter of its entries hidden."""
    if run.data is None:
        run.say(f"  Not run: pass --data DIR, the folder that holds {RECORDING}.")
        return None
    with np.load(run.data / RECORDING) as recording:
        X, places = recording["X"], recording["mic_xyz"][:, :2]
        wavelength = SPEED_OF_SOUND / recording["freq_hz"]
    azimuths = np.arange(360)
    towards = np.column_stack([np.cos(np.radians(azimuths)), np.sin(np.radians(azimuths))])
    steering = np.exp(2j * np.pi * towards @ places.T / wavelength)

    def pairwise(X: np.ndarray) -> np.ndarray:
        """The leading eigenvector of the covariance of each pair's common entries."""
        seen, filled = np.isfinite(X).astype(float), np.nan_to_num(X)
        return np.linalg.eigh(filled.T @ filled.conj() / (seen.T @ seen))[1][:, -1:].T

    methods = {
        "PETRELS, fit": lambda X: default(1).fit(X).components_,
        "PETRELS, one pass": lambda X: default(1).partial_fit(X).components_,
        "Batch, pairwise covariance": pairwise,
    }
    masks = [np.random.default_rng(seed).random(X.shape) < 0.25 for seed in range(20)]
    figure, ax = panels(1)
    spectrum = doa.music(pairwise(X), steering)
    ax.plot(azimuths, 10 * np.log10(spectrum), "k:", label="Batch, nothing hidden")
    run.report("Batch, nothing hidden", {"azimuth": spectrum.argmax()})
    for name, learn in methods.items():
        spectra = [doa.music(learn(np.where(m, np.nan, X)), steering) for m in run.progress(masks)]
        ax.plot(azimuths, 10 * np.log10(spectra[0]), label=name)
        peaks = azimuths[np.argmax(spectra, axis=1)]
        figures = {"first mask": peaks[0], "median": f"{np.median(peaks):g}"}
        figures["range"] = f"{peaks.min()} to {peaks.max()}"
        figures["within 5°"] = f"{np.sum(np.abs(peaks - 180) <= 5)} of {len(masks)}"
        run.report(name, figures)
    ax.axvline(180, color="grey", linewidth=0.8)
    ax.set(xlabel="Azimuth (degrees)", ylabel="MUSIC spectrum (dB)", xticks=range(0, 361, 60))
    ax.legend(fontsize="small", loc="upper left")
    return figure
