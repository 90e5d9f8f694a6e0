"""Direction of arrival (DOA) estimation from a learned subspace: ESPRIT, MUSIC and MDL.

A mode is a plane wave from one source. On a uniform linear array, a mode of frequency ``f`` has the
steering vector ``exp(+2πj f m)`` over the sensors ``m = 0, 1, ...``. If the sensors are ``s``
wavelengths apart, then ``f = s sin θ`` modulo 1. Here θ is the angle from broadside, positive
towards the last sensor. Signals vary in time as ``exp(+jωt)``, like the bins of a short-time
Fourier transform.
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
    """Estimate the frequencies of the modes on a uniform linear array with ESPRIT.

    Shifting a steering vector by one sensor multiplies it by ``exp(2πj f)``. ESPRIT finds the
    matrix that performs this shift within the subspace, and gets ``f`` from its eigenvalues.

    Parameters
    ----------
    components : array-like of shape (n_components, n_sensors)
        Rows that span the subspace, such as ``components_``. There must be fewer rows than sensors.

    Returns
    -------
    frequencies : ndarray of shape (rank,)
        One frequency for each dimension of the subspace, in cycles per sensor, sorted and in
        [0, 1). If there are more dimensions than sources, some modes are spurious;
        `estimate_modes` identifies those by their small amplitudes. A real subspace gives pairs
        ``f`` and ``1 - f``.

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
    """Estimate the frequencies and amplitudes of the modes from a fitted estimator.

    The frequencies are those of `esprit`. The amplitude of a mode is the root mean square of its
    contribution to one sensor, in the units of the data. In a stream, it is averaged over the
    window of the forgetting factor. If the rank exceeds the number of sources, the spurious modes
    get small amplitudes.

    Parameters
    ----------
    estimator : estimator
        An estimator fitted to snapshots from a uniform linear array, with the sensors in order. Use
        ``center=False``, because any signal in ``mean_`` is ignored. It must have the attributes
        ``components_``, ``explained_variance_`` and ``noise_variance_``.
    threshold : float, default=0.0
        Modes with a smaller amplitude are dropped. The default keeps all modes.

    Returns
    -------
    modes : Bunch
        A dictionary-like object with these attributes, both of shape (n_modes,):

        - ``frequencies``: in cycles per sensor, sorted and in [0, 1).
        - ``amplitudes``: the amplitude at each frequency.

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
    # Decompose the signal into the mode shapes, and project each shape onto its steering vector. A
    # spurious shape is noise, so it takes no power from a source even at the same frequency.
    signal = components.T * np.sqrt(np.maximum(variances - noise, 0))
    weights = np.linalg.lstsq(shapes, signal, rcond=None)[0]
    steering = np.exp(2j * np.pi * np.outer(np.arange(len(shapes)), frequencies))
    amplitudes = np.linalg.norm(weights, axis=1) * np.abs(np.mean(steering.conj() * shapes, axis=0))
    kept = amplitudes >= threshold
    return Bunch(frequencies=frequencies[kept], amplitudes=amplitudes[kept])


def mdl(estimator: BaseEstimator, n_samples: float) -> int:
    """Estimate the number of sources by the minimum description length (MDL) criterion.

    The eigenvalues of the covariance are taken to be ``explained_variance_``, followed by
    ``noise_variance_`` for each remaining sensor. The noise must be white and equal at all
    sensors. The array may have any geometry. Modes more than 100 dB below the strongest
    (69 dB in single precision) are not counted.

    Parameters
    ----------
    estimator : estimator
        An estimator fitted with a rank above the number of modes and below the number of sensors.
        It must have the attributes ``components_``, ``explained_variance_`` and
        ``noise_variance_``.
    n_samples : float
        Effective number of observations of each sensor. After ``fit``, that is the observed
        fraction times the number of rows. In a stream, it is the observed fraction times
        ``1 / (1 - discount_factor)``. If it is too large, noise is counted as modes.

    Returns
    -------
    n_modes : int
        Between 0 and the rank of the estimator. If it equals the rank, there may be more modes, so
        fit again with a larger ``n_components``.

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
    # Without noise, the extra eigenvalues are unequal rounding errors. A floor makes them equal.
    floor = max(float(np.finfo(estimator.components_.dtype).eps), 1e-10)
    eigenvalues = np.maximum(eigenvalues / eigenvalues[0], floor)

    def description_length(k: int) -> float:
        rest = eigenvalues[k:]
        misfit = n_samples * np.log(rest.mean() / rest).sum()
        # Real data halves the misfit, and the number of parameters other than the eigenvalues.
        real_extra = k if np.isrealobj(estimator.components_) else 0
        return misfit + (k * (2 * n_sensors - k) + real_extra) * np.log(n_samples) / 2

    return min(range(min(rank + 1, n_sensors)), key=description_length)


def music(components: ArrayLike, steering: ArrayLike) -> NDArray:
    """Compute the MUSIC pseudospectrum of a subspace, for an array of any geometry.

    Parameters
    ----------
    components : array-like of shape (n_components, n_sensors)
        Rows that span the signal subspace, such as ``components_``. There must be fewer rows than
        sensors.
    steering : array-like of shape (n_directions, n_sensors)
        The steering vector (the response of the array) for each direction to scan.

    Returns
    -------
    spectrum : ndarray of shape (n_directions,)
        The inverse of the fraction of each steering vector's energy that lies outside the subspace.
        It is finite, at least 1, and has peaks in the directions of the sources.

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
            f"sensors; got {components.shape}. Lower n_components, or transpose a basis whose "
            "vectors are columns."
        )
    if not components.any():
        raise ValueError("components is all zeros; pass rows that span a subspace.")
    return orth(components.T)


def _shift_invariant_modes(components: ArrayLike) -> tuple[NDArray, NDArray]:
    """Return ESPRIT's sorted frequencies, and as columns their vectors in the subspace."""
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
            "estimator such as PETRELSTransformer; for a Pipeline or a search, pass the one inside."
        )
    if getattr(estimator, "axes", None) == "stable":
        estimator = copy.copy(estimator).set_params(axes="principal")
    variances = finite_array(estimator.explained_variance_, "explained_variance_")
    return estimator.components_, variances, float(np.mean(estimator.noise_variance_))
