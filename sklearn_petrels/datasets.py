"""Generators of the PETRELS paper's synthetic data, with the truth behind it.

The defaults are the paper's settings. Rows are samples, and missing entries are NaN.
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
    """Generate rows from a subspace that is steady, changes abruptly or rotates.

    Row ``t`` is ``a @ components_at(t)`` plus noise. The coefficients ``a`` and the
    entries of the basis are standard normal, and circular if `dtype` is complex.

    Parameters
    ----------
    n_samples : int, default=2000
        Number of rows.
    n_features : int, default=500
        Number of columns.
    rank : int or sequence of int, default=10
        Dimension of the subspace, or one for each stretch between change points.
    observed : int or float, default=0.1
        Entries kept in every row, at random places: a count, or a share if a float.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise on each entry.
    strengths : array-like of shape (largest rank,), default=None
        A factor on each basis vector, to make strong and weak components.
    change_points : sequence of int, default=()
        The first row after each abrupt change, in rising order.
    redraw : bool, default=True
        Whether a change draws a whole new basis. If False it only adds or drops the last
        vectors, as `rank` says.
    rotation : float, default=0.0
        Radians per row by which each basis vector turns towards a second random vector.
    dtype : {float64, float32, complex128, complex64}, default=float64
        Type of `X` and `signal`.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data at each call.

    Returns
    -------
    data : Bunch
        X : ndarray of shape (n_samples, n_features)
            The noisy rows, with NaN where unobserved.
        signal : ndarray of shape (n_samples, n_features)
            The rows without noise or holes.
        components : ndarray of shape (rank, n_features)
            The basis at the last row. It is not orthonormal.
        components_at : callable
            Takes the index of a row and returns the basis at that row.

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
            f"change_points must be rising integers from 1 to n_samples - 1 = {n_samples - 1}; "
            f"got {change_points}."
        )
    ranks = _ranks_of_stretches(rank, len(edges) - 1, n_features)
    scales = np.ones(max(ranks)) if strengths is None else finite_array(strengths, "strengths")
    if scales.shape != (max(ranks),):
        raise ValueError(
            f"strengths must hold one number for each of the {max(ranks)} components; "
            f"got shape {scales.shape}."
        )

    rng = check_random_state(random_state)
    signal = np.empty((n_samples, n_features), dtype)
    planes: list[NDArray] = []  # for each stretch: the basis at row 0, and a quarter turn later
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
    """Generate complex snapshots of a uniform linear array as sources come and go.

    A mode of frequency ``f`` and amplitude ``d`` adds ``d a exp(2πj f m)`` to sensor ``m``,
    with ``a`` circular standard normal and new in every row.

    Parameters
    ----------
    n_samples_per_scene : int, default=1000
        Number of rows for which each scene lasts.
    n_sensors : int, default=256
        Number of columns.
    scenes : sequence of dict, default=None
        For each scene ``{frequency: amplitude}``, with frequencies in [0, 1) cycles per
        sensor. The default is the paper's four scenes: five modes, of which three are close
        and one is weak; then two move; then one enters; then the weak one leaves.
    observed : int or float, default=30
        Sensors read in every row, at random places: a count, or a share if a float.
    noise : float, default=0.1
        Standard deviation of the circular Gaussian noise on each entry.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data at each call.

    Returns
    -------
    data : Bunch
        X : complex ndarray of shape (n_samples, n_sensors)
            The noisy snapshots, with NaN where unobserved.
        signal : complex ndarray of shape (n_samples, n_sensors)
            The snapshots without noise or holes.
        scenes : list of Bunch
            For each scene its `rows` (a slice), its rising `frequencies`, their `amplitudes`,
            and `components`: the steering vectors times the amplitudes, one a row.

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
    """Generate the product of two random factors, and hide most of it.

    Parameters
    ----------
    n_samples : int, default=2000
        Number of rows.
    n_features : int, default=1000
        Number of columns.
    rank : int, default=10
        Inner dimension of the product.
    observed : float, default=0.05
        Probability that an entry is kept, so rows differ in how many they have.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise on each entry.
    factors : {"gaussian", "uniform"}, default="gaussian"
        Whether the factors' entries are standard normal or uniform on [0, 1]. Uniform
        factors give one dominant component and an ill-conditioned matrix.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data at each call.

    Returns
    -------
    data : Bunch
        X : ndarray of shape (n_samples, n_features)
            The noisy matrix, with NaN where unobserved.
        signal : ndarray of shape (n_samples, n_features)
            The matrix without noise or holes.
        components : ndarray of shape (rank, n_features)
            The right factor. It is not orthonormal.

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


def _ranks_of_stretches(rank: int | Sequence[int], n_stretches: int, n_features: int) -> list[int]:
    ranks = [rank] * n_stretches if np.ndim(rank) == 0 else np.asarray(rank).tolist()
    if len(ranks) != n_stretches:
        raise ValueError(
            f"rank must be an int, or one int more than there are change_points ({n_stretches} "
            f"in all); got {rank}."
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
    # Drawn even at level 0, so that a seed hides the same entries at every noise level.
    check_number(noise, "noise", min_val=0)
    return (signal + noise * _normal(rng, signal.shape, signal.dtype)).astype(signal.dtype)


def _observe_per_row(rng: RandomState, X: NDArray, observed: int | float) -> NDArray:
    """Hide, in place, all but the same number of entries in each row."""
    is_count = isinstance(observed, Integral)
    most = X.shape[1] if is_count else 1
    check_number(observed, "observed", min_val=0, max_val=most, include_boundaries="right")
    count = int(observed) if is_count else max(1, round(observed * X.shape[1]))
    hidden = rng.random_sample(X.shape).argpartition(count - 1, axis=1)[:, count:]
    np.put_along_axis(X, hidden, np.nan, axis=1)
    return X
