"""Direction of arrival from a learned subspace.

On a uniform linear array, a mode of frequency ``f`` has the steering vector ``exp(+2πj f m)``
over the sensors ``m = 0, 1, ...``. Sensors that are ``s`` wavelengths apart see a plane wave at
``f = s sin θ`` modulo 1. Here θ is the angle from broadside, positive towards the last sensor,
and signals run as ``exp(+jωt)``, as the bins of a short-time Fourier transform do.
"""

import copy

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import orth
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ._input.checks.arguments import check_number, finite_array

__all__ = ["esprit", "estimate_modes", "mdl", "music"]


def esprit(components: ArrayLike) -> NDArray:
    """Frequencies of the modes that span a uniform linear array's subspace.

    A step of one sensor multiplies a steering vector by ``exp(2πj f)``. ESPRIT finds the
    matrix that makes this step within the subspace, and reads ``f`` from its eigenvalues.

    Parameters
    ----------
    components : array-like of shape (n_components, n_sensors)
        Rows that span the subspace, such as ``components_``; fewer than there are sensors.

    Returns
    -------
    frequencies : ndarray of shape (rank,)
        Cycles per sensor, rising, in [0, 1): one for each dimension of the subspace. Spare
        dimensions give auxiliary modes, which :func:`estimate_modes` tells apart. A real
        subspace gives pairs ``f`` and ``1 - f``.

    References
    ----------
    R. Roy and T. Kailath, "ESPRIT: estimation of signal parameters via rotational
    invariance techniques", 1989.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels.doa import esprit
    >>> esprit(np.exp(2j * np.pi * np.outer([0.1, -0.25], np.arange(8))))
    array([0.1 , 0.75])
    """
    return _shift_invariant_modes(components)[0]


def estimate_modes(estimator: BaseEstimator, *, threshold: float = 0.0) -> Bunch:
    """Frequencies and amplitudes of the modes that an estimator has learned.

    The frequencies are those of :func:`esprit`. A mode's amplitude is the root mean square
    of what it adds to one sensor, in the units of the data, over the estimator's memory.
    Auxiliary modes, which come of a rank above the number of sources, get small amplitudes.

    Parameters
    ----------
    estimator : estimator
        Fitted to snapshots of a uniform linear array, with the sensors in order, and with
        ``center=False``: what ``mean_`` holds is not counted. It needs ``components_``,
        ``explained_variance_`` and ``noise_variance_``.
    threshold : float, default=0.0
        Modes of smaller amplitude are left out. The default keeps all.

    Returns
    -------
    modes : Bunch
        frequencies : ndarray of shape (n_modes,)
            Cycles per sensor, rising, in [0, 1).
        amplitudes : ndarray of shape (n_modes,)
            The amplitude at each frequency.

    Examples
    --------
    >>> from sklearn_petrels import PETRELSTransformer, datasets, doa
    >>> X = datasets.make_sensor_array(
    ...     1000, 32, scenes=[{0.2: 1.0, 0.7: 0.5}], observed=16, random_state=0
    ... ).X
    >>> tracker = PETRELSTransformer(4, center=False, allow_complex=True, random_state=0)
    >>> modes = doa.estimate_modes(tracker.partial_fit(X), threshold=0.1)
    >>> modes.frequencies.round(2), modes.amplitudes.round(1)
    (array([0.2, 0.7]), array([1. , 0.5]))
    """
    check_number(threshold, "threshold", min_val=0)
    components, variances, noise = _spectrum(estimator)
    frequencies, shapes = _shift_invariant_modes(components)
    # Split the signal among the shapes, then keep of each the part that is a plane wave. An
    # auxiliary shape is noise, so it takes nothing from a source even at the same frequency.
    signal = components.T * np.sqrt(np.maximum(variances - noise, 0))
    weights = np.linalg.lstsq(shapes, signal, rcond=None)[0]
    steering = np.exp(2j * np.pi * np.outer(np.arange(len(shapes)), frequencies))
    amplitudes = np.linalg.norm(weights, axis=1) * np.abs(np.mean(steering.conj() * shapes, axis=0))
    kept = amplitudes >= threshold
    return Bunch(frequencies=frequencies[kept], amplitudes=amplitudes[kept])


def mdl(estimator: BaseEstimator, n_samples: float) -> int:
    """Number of modes, by the minimum description length of Wax and Kailath.

    The eigenvalues of the covariance are taken to be ``explained_variance_``, followed by
    ``noise_variance_`` for each remaining sensor. The noise must be white and equal at all
    sensors; the array may have any geometry. Modes more than 100 dB below the strongest
    (69 dB in single precision) are not counted.

    Parameters
    ----------
    estimator : estimator
        Fitted with a rank above the number of modes, and below the number of sensors. It
        needs ``components_``, ``explained_variance_`` and ``noise_variance_``.
    n_samples : float
        Readings of each sensor that the estimator remembers: the share observed times the
        number of rows after ``fit``, or times ``1 / (1 - discount_factor)`` in a stream.
        Too large a number counts noise as modes.

    Returns
    -------
    n_modes : int
        From 0 to the estimator's rank. At that rank there may be more: raise it.

    References
    ----------
    M. Wax and T. Kailath, "Detection of signals by information theoretic criteria", 1985.

    Examples
    --------
    >>> from sklearn_petrels import PETRELSTransformer, datasets, doa
    >>> X = datasets.make_sensor_array(
    ...     400, 32, scenes=[{0.2: 1.0, 0.7: 0.5}], observed=0.5, random_state=0
    ... ).X
    >>> model = PETRELSTransformer(5, center=False, allow_complex=True, random_state=0).fit(X)
    >>> doa.mdl(model, n_samples=0.5 * len(X))
    2
    """
    check_number(n_samples, "n_samples", min_val=1, include_boundaries="neither")
    components, variances, noise = _spectrum(estimator)
    rank, n_sensors = components.shape
    eigenvalues = np.maximum(np.pad(variances, (0, n_sensors - rank)), noise)
    if eigenvalues[0] == 0:
        return 0
    # Without noise, the spare eigenvalues are uneven rounding errors: level them.
    floor = max(float(np.finfo(estimator.components_.dtype).eps), 1e-10)
    eigenvalues = np.maximum(eigenvalues / eigenvalues[0], floor)

    def description_length(k: int) -> float:
        rest = eigenvalues[k:]
        misfit = n_samples * np.log(rest.mean() / rest).sum()
        # Real data halves the misfit and, but for the eigenvalues, the parameters.
        real_extra = k if np.isrealobj(estimator.components_) else 0
        return misfit + (k * (2 * n_sensors - k) + real_extra) * np.log(n_samples) / 2

    return min(range(min(rank + 1, n_sensors)), key=description_length)


def music(components: ArrayLike, steering: ArrayLike) -> NDArray:
    """MUSIC spectrum of a subspace, for an array of any geometry.

    Parameters
    ----------
    components : array-like of shape (n_components, n_sensors)
        Rows that span the sources' subspace, such as ``components_``; fewer than there
        are sensors.
    steering : array-like of shape (n_directions, n_sensors)
        The array's response to each direction to be scanned.

    Returns
    -------
    spectrum : ndarray of shape (n_directions,)
        One over the share of each response's energy that lies outside the subspace. It is
        at least 1, always finite, and peaks at the sources.

    References
    ----------
    R. Schmidt, "Multiple emitter location and signal parameter estimation", 1986.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_petrels.doa import music
    >>> degrees = np.arange(-90, 91)
    >>> positions = [0, 0.5, 1.5, 2]  # in wavelengths, on a line
    >>> steering = np.exp(2j * np.pi * np.outer(np.sin(np.radians(degrees)), positions))
    >>> int(degrees[music(steering[degrees == 20], steering).argmax()])
    20
    """
    basis, steering = _basis(components), finite_array(steering, "steering")
    if steering.ndim != 2 or steering.shape[1] != len(basis):
        raise ValueError(
            f"steering must have shape (n_directions, {len(basis)}), one column for each "
            f"sensor; got {steering.shape}."
        )
    if not steering.any(axis=1).all():
        raise ValueError("steering has a row of zeros; leave out directions with no response.")
    responses = steering.T / np.abs(steering).max(axis=1)
    outside = responses - basis @ (basis.conj().T @ responses)
    share = (np.linalg.norm(outside, axis=0) / np.linalg.norm(responses, axis=0)) ** 2
    return 1 / np.clip(share, np.finfo(float).eps ** 2, 1)


def _basis(components: ArrayLike) -> NDArray:
    """Orthonormal columns that span the rows of `components`."""
    components = finite_array(components, "components")
    if components.ndim != 2 or len(components) >= components.shape[1]:
        raise ValueError(
            "components must have shape (n_components, n_sensors) with fewer components than "
            f"sensors; got {components.shape}. Lower n_components, or transpose a basis that is "
            "held in columns."
        )
    if not components.any():
        raise ValueError("components is all zeros; pass rows that span a subspace.")
    return orth(components.T)


def _shift_invariant_modes(components: ArrayLike) -> tuple[NDArray, NDArray]:
    """ESPRIT's rising frequencies and, in columns, the subspace's vector for each."""
    basis = _basis(components)
    poles, vectors = np.linalg.eig(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0])
    frequencies = np.angle(poles) / (2 * np.pi) % 1
    frequencies[frequencies == 1] = 0  # a tiny negative angle rounds up
    order = np.argsort(frequencies)
    return frequencies[order], basis @ vectors[:, order]


def _spectrum(estimator: BaseEstimator) -> tuple[NDArray, NDArray, float]:
    """The estimator's principal axes, the variances along them, and its noise variance."""
    check_is_fitted(estimator)
    needed = ("components_", "explained_variance_", "noise_variance_")
    if not all(hasattr(estimator, name) for name in needed):
        raise TypeError(
            f"{type(estimator).__name__} lacks one of {', '.join(needed)}. Pass a fitted subspace "
            "estimator such as PETRELSTransformer; of a pipeline or a search, pass that part."
        )
    if getattr(estimator, "axes", None) == "stable":
        estimator = copy.copy(estimator).set_params(axes="principal")
    variances = finite_array(estimator.explained_variance_, "explained_variance_")
    return estimator.components_, variances, float(np.mean(estimator.noise_variance_))
