"""Generators of the synthetic data in the PETRELS paper, with the ground truth.

The defaults are the paper's settings. Rows are samples, and missing values are NaN. The values are
missing completely at random.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike, DTypeLike, NDArray
from sklearn.utils import Bunch, check_random_state, check_scalar

from ._input.checks.arguments import check_number, finite_array

__all__ = ["make_completion_problem", "make_sensor_array", "make_subspace_stream"]

_PAPER_SCENES = (
    {0.1769: 0.3, 0.1992: 0.8, 0.2116: 0.5, 0.6776: 1.0, 0.7599: 0.1},
    {0.1769: 0.3, 0.1992: 0.8, 0.4116: 0.5, 0.6776: 1.0, 0.8599: 0.1},
    {0.1769: 0.3, 0.1992: 0.8, 0.4116: 0.5, 0.6776: 1.0, 0.8599: 0.1, 0.9513: 0.6},
    {0.1769: 0.3, 0.1992: 0.8, 0.4116: 0.5, 0.6776: 1.0, 0.9513: 0.6},
)


def make_subspace_stream(
    n_samples: int = 2000,
    n_features: int = 500,
    *,
    rank: int | Sequence[int] = 10,
    observed: int | float = 0.1,
    noise: float = 0.0,
    strengths: ArrayLike | None = None,
    change_points: Sequence[int] = (),
    redraw: bool = True,
    rotation: float = 0.0,
    dtype: DTypeLike = np.float64,
    random_state: int | RandomState | None = None,
) -> Bunch:
    """Generate a stream of rows from a subspace that is constant, changes abruptly or rotates.

    Row ``t`` is ``a @ components_at(t)`` plus noise. The coefficients ``a`` and the entries of
    the basis are standard normal, or circular complex normal if `dtype` is complex.

    Parameters
    ----------
    n_samples : int, default=2000
        Number of rows.
    n_features : int, default=500
        Number of columns.
    rank : int or sequence of int, default=10
        Dimension of the subspace. A sequence gives one for each segment between change points.
    observed : int or float, default=0.1
        Number (int) or fraction (float) of the entries that are observed in each row, at random
        positions.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise on each entry.
    strengths : array-like of shape (largest rank,), default=None
        A factor that multiplies each basis vector, to make strong and weak components.
    change_points : sequence of int, default=()
        Index of the first row after each abrupt change, in increasing order.
    redraw : bool, default=True
        Whether a whole new basis is drawn at each change point. If False, a change only adds or
        removes the last basis vectors, according to `rank`.
    rotation : float, default=0.0
        Speed at which each basis vector rotates towards a second random vector, in radians per row.
    dtype : {float64, float32, complex128, complex64}, default=float64
        Data type of `X` and `signal`.
    random_state : int, RandomState instance or None, default=None
        Pass an int for reproducible data.

    Returns
    -------
    data : Bunch
        A dictionary-like object with these attributes:

        - ``X``, of shape (n_samples, n_features): the noisy rows, with NaN for missing values.
        - ``signal``, of the same shape: the rows without noise or missing values.
        - ``components``, of shape (rank, n_features): the basis at the last row. It is not
          orthonormal.
        - ``components_at``: a function that takes a row's index and returns the basis at that row.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels.datasets import make_subspace_stream
    >>> data = make_subspace_stream(100, 40, rank=[2, 3], change_points=[60], random_state=0)
    >>> int(np.isfinite(data.X[0]).sum())
    4
    >>> data.components_at(59).shape, data.components_at(60).shape
    ((2, 40), (3, 40))
    """
    _check_counts(n_samples=n_samples, n_features=n_features)
    check_number(rotation, "rotation")
    if np.dtype(dtype).char not in "fdFD":
        raise ValueError(f"dtype must be float32, float64, complex64 or complex128; got {dtype}.")
    edges = [0, *change_points, n_samples]
    if not all(isinstance(stop, Integral) and start < stop for start, stop in pairwise(edges)):
        raise ValueError(
            f"change_points must be increasing integers from 1 to n_samples - 1 = {n_samples - 1}; "
            f"got {change_points}."
        )
    ranks = _ranks_of_segments(rank, len(edges) - 1, n_features)
    scales = np.ones(max(ranks)) if strengths is None else finite_array(strengths, "strengths")
    if scales.shape != (max(ranks),):
        raise ValueError(
            f"strengths must hold one number for each of the {max(ranks)} components; "
            f"got shape {scales.shape}."
        )

    rng = check_random_state(random_state)
    signal = np.empty((n_samples, n_features), dtype)
    planes: list[NDArray] = []  # for each segment: the basis at row 0, and a quarter turn later
    for (start, stop), size in zip(pairwise(edges), ranks, strict=True):
        if redraw or not planes:
            plane = _normal(rng, (2, max(ranks), n_features), dtype) * scales[:, None]
        planes.append(plane[:, :size])
        coefficients = _normal(rng, (stop - start, size), dtype)
        angles = rotation * np.arange(start, stop)[:, None]
        weights = np.hstack([coefficients * np.cos(angles), coefficients * np.sin(angles)])
        signal[start:stop] = weights @ np.vstack([*planes[-1]])

    components_at = partial(_components_at, edges, planes, rotation)
    return Bunch(
        X=_observe_per_row(rng, _add_noise(rng, signal, noise), observed),
        signal=signal,
        components=components_at(n_samples - 1),
        components_at=components_at,
    )


def make_sensor_array(
    n_samples_per_scene: int = 1000,
    n_sensors: int = 256,
    *,
    scenes: Sequence[dict[float, float]] | None = None,
    observed: int | float = 30,
    noise: float = 0.1,
    random_state: int | RandomState | None = None,
) -> Bunch:
    """Generate complex snapshots from a uniform linear array of sensors, with changing sources.

    The data is a sequence of scenes, each with a fixed set of sources (modes). A mode of frequency
    ``f`` and amplitude ``d`` adds ``d a exp(2πj f m)`` to sensor ``m``, where ``a`` is circular
    complex standard normal and is drawn again for every row.

    Parameters
    ----------
    n_samples_per_scene : int, default=1000
        Number of rows in each scene.
    n_sensors : int, default=256
        Number of columns.
    scenes : sequence of dict, default=None
        One dict ``{frequency: amplitude}`` for each scene, with frequencies in [0, 1) cycles per
        sensor. The default is the paper's four scenes. The first has five modes, of which three are
        close together and one is weak. Then two modes move, then a sixth appears, and then the weak
        one disappears.
    observed : int or float, default=30
        Number (int) or fraction (float) of the sensors that are observed in each row, at random
        positions.
    noise : float, default=0.1
        Standard deviation of the circular complex Gaussian noise on each entry.
    random_state : int, RandomState instance or None, default=None
        Pass an int for reproducible data.

    Returns
    -------
    data : Bunch
        A dictionary-like object with these attributes:

        - ``X``, of shape (n_samples, n_sensors): the noisy snapshots, with NaN for missing values.
        - ``signal``, of the same shape: the snapshots without noise or missing values.
        - ``scenes``: a list with a Bunch for each scene. It holds the scene's ``rows`` (a slice),
          its ``frequencies`` in increasing order, their ``amplitudes``, and ``components``, whose
          rows are the steering vectors times the amplitudes.

    Examples
    --------
    >>> from sklearn_petrels.datasets import make_sensor_array
    >>> data = make_sensor_array(50, random_state=0)
    >>> data.X.shape
    (200, 256)
    >>> data.scenes[1].rows, data.scenes[1].frequencies
    (slice(50, 100, None), array([0.1769, 0.1992, 0.4116, 0.6776, 0.8599]))
    """
    _check_counts(n_samples_per_scene=n_samples_per_scene, n_sensors=n_sensors)
    scenes = _PAPER_SCENES if scenes is None else scenes
    if not scenes or not all(isinstance(modes, dict) and modes for modes in scenes):
        raise ValueError(
            "scenes must be a list of non-empty {frequency: amplitude} dicts, "
            f"such as [{{0.1: 1.0, 0.3: 0.5}}]; got {scenes}."
        )

    rng = check_random_state(random_state)
    signal = np.empty((len(scenes) * n_samples_per_scene, n_sensors), complex)
    truth = []
    for index, modes in enumerate(scenes):
        frequencies, amplitudes = finite_array(sorted(modes.items()), "scenes").T
        if frequencies[0] < 0 or frequencies[-1] >= 1 or amplitudes.min() <= 0:
            raise ValueError(
                f"scenes needs frequencies in [0, 1) and positive amplitudes; got {modes}. "
                "Take a negative frequency modulo 1."
            )
        steering = np.exp(2j * np.pi * np.outer(frequencies, np.arange(n_sensors)))
        components = amplitudes[:, None] * steering
        rows = slice(index * n_samples_per_scene, (index + 1) * n_samples_per_scene)
        signal[rows] = _normal(rng, (n_samples_per_scene, len(modes)), complex) @ components
        truth.append(
            Bunch(rows=rows, frequencies=frequencies, amplitudes=amplitudes, components=components)
        )
    X = _observe_per_row(rng, _add_noise(rng, signal, noise), observed)
    return Bunch(X=X, signal=signal, scenes=truth)


def make_completion_problem(
    n_samples: int = 2000,
    n_features: int = 1000,
    *,
    rank: int = 10,
    observed: float = 0.05,
    noise: float = 0.0,
    factors: str = "gaussian",
    random_state: int | RandomState | None = None,
) -> Bunch:
    """Generate a low-rank matrix with missing values, for matrix completion.

    The matrix is the product of two random factors.

    Parameters
    ----------
    n_samples : int, default=2000
        Number of rows.
    n_features : int, default=1000
        Number of columns.
    rank : int, default=10
        Rank of the matrix without noise.
    observed : float, default=0.05
        Probability that an entry is observed. The number of observed entries varies between rows.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise on each entry.
    factors : {"gaussian", "uniform"}, default="gaussian"
        Whether the entries of the factors are standard normal or uniform on [0, 1]. Uniform
        factors give one dominant component and an ill-conditioned matrix.
    random_state : int, RandomState instance or None, default=None
        Pass an int for reproducible data.

    Returns
    -------
    data : Bunch
        A dictionary-like object with these attributes:

        - ``X``, of shape (n_samples, n_features): the noisy matrix, with NaN for missing values.
        - ``signal``, of the same shape: the matrix without noise or missing values.
        - ``components``, of shape (rank, n_features): the right factor. It is not orthonormal.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels.datasets import make_completion_problem
    >>> data = make_completion_problem(60, 40, rank=3, observed=0.5, random_state=0)
    >>> int(np.linalg.matrix_rank(data.signal))
    3
    """
    _check_counts(n_samples=n_samples, n_features=n_features)
    check_scalar(rank, "rank", Integral, min_val=1, max_val=min(n_samples, n_features))
    check_number(observed, "observed", min_val=0, max_val=1, include_boundaries="right")
    if factors not in ("gaussian", "uniform"):
        raise ValueError(f"factors must be 'gaussian' or 'uniform'; got {factors!r}.")

    rng = check_random_state(random_state)
    draw = rng.standard_normal if factors == "gaussian" else rng.random_sample
    components = draw((rank, n_features))
    signal = draw((n_samples, rank)) @ components
    X = _add_noise(rng, signal, noise)
    X[rng.random_sample(X.shape) >= observed] = np.nan
    return Bunch(X=X, signal=signal, components=components)


def _check_counts(**counts: int) -> None:
    for name, count in counts.items():
        check_scalar(count, name, Integral, min_val=1)


def _ranks_of_segments(rank: int | Sequence[int], n_segments: int, n_features: int) -> list[int]:
    ranks = [rank] * n_segments if np.ndim(rank) == 0 else np.asarray(rank).tolist()
    if len(ranks) != n_segments:
        raise ValueError(
            f"rank must be an int, or a sequence of len(change_points) + 1 = {n_segments} ints; "
            f"got {rank}."
        )
    return [check_scalar(size, "rank", Integral, min_val=1, max_val=n_features) for size in ranks]


def _components_at(edges: list[int], planes: list[NDArray], rotation: float, row: int) -> NDArray:
    check_scalar(row, "row", Integral, min_val=0, max_val=edges[-1] - 1)
    start, quarter_turn = planes[np.searchsorted(edges, row, side="right") - 1]
    return np.cos(rotation * row) * start + np.sin(rotation * row) * quarter_turn


def _normal(rng: RandomState, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """Gaussian entries of unit variance in double precision, circular if `dtype` is complex."""
    if np.dtype(dtype).kind == "c":
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return rng.standard_normal(shape)


def _add_noise(rng: RandomState, signal: NDArray, noise: float) -> NDArray:
    # Drawn even if noise=0, so that a seed hides the same entries at every noise level.
    check_number(noise, "noise", min_val=0)
    return (signal + noise * _normal(rng, signal.shape, signal.dtype)).astype(signal.dtype)


def _observe_per_row(rng: RandomState, X: NDArray, observed: int | float) -> NDArray:
    """Set entries to NaN in place, so that each row keeps the same number of observed entries."""
    is_count = isinstance(observed, Integral)
    max_observed = X.shape[1] if is_count else 1
    check_number(observed, "observed", min_val=0, max_val=max_observed, include_boundaries="right")
    count = int(observed) if is_count else max(1, round(observed * X.shape[1]))
    hidden = rng.random_sample(X.shape).argpartition(count - 1, axis=1)[:, count:]
    np.put_along_axis(X, hidden, np.nan, axis=1)
    return X
