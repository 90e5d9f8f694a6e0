"""Each update agrees with its equations in NumPy, or with the solution of its objective."""

import numpy as np
import pytest
import reference
from helpers import assert_same_subspace, small
from numpy.linalg import norm
from numpy.testing import assert_allclose

from sklearn_petrels import GROUSETransformer, PASTTransformer, PETRELSTransformer

PLAIN = {"center": False, "alpha": 0, "allow_complex": True}


def problem(dtype, n_samples=120, n_features=14, rank=3, observed=9):
    X = small(n_samples, n_features, rank=rank, observed=observed, noise=0.3, dtype=dtype).X
    start = small(1, n_features, rank=rank, seed=1, dtype=dtype).components.T
    return X, np.linalg.qr(start)[0]


@pytest.mark.parametrize("rank", [1, 2, 3, 4, 7, 10, 12, 16, 17, 21])
def test_algorithm_1(dtype, rank):
    X, D0 = problem(dtype, 60, 45, rank, observed=37)
    D0 = D0 @ (np.eye(rank) + np.tri(rank) / rank)  # need not be orthonormal
    model = PETRELSTransformer(damping=0, init=D0.T, delta=0.5, discount_factor=0.97, **PLAIN)
    result = model.track(X)
    D, reconstructions = reference.algorithm_1(X, D0, 0.97, 0.5)
    assert_same_subspace(D.T, model)
    assert_allclose(result.reconstruction, reconstructions, atol=1e-8)
    assert_allclose(result.completed, np.where(np.isnan(X), reconstructions, X), atol=1e-8)
    errors, sizes = (np.nansum(np.abs(x) ** 2, axis=1) for x in (X - reconstructions, X))
    assert_allclose(result.residual, np.sqrt(errors / sizes), atol=1e-8)


def test_algorithm_1_with_fewer_entries_than_the_rank(dtype):
    X, D0 = problem(dtype, 40)
    X[::5, 2:] = np.nan
    model = PETRELSTransformer(damping=0, init=D0.T, delta=1, discount_factor=0.97, **PLAIN)
    assert_same_subspace(reference.algorithm_1(X, D0, 0.97, 1)[0].T, model.partial_fit(X))


def test_default_petrels(dtype):
    X, D0 = problem(dtype)
    model = PETRELSTransformer(init=D0.T, discount_factor=0.95, center=False, allow_complex=True)
    assert_same_subspace(reference.stable_petrels(X, D0, 0.95, 0.3).T, model.partial_fit(X))


def test_the_automatic_discount(dtype):
    X, D0 = problem(dtype, 200)
    X[60:90, :2] = np.nan
    model = PETRELSTransformer(init=D0.T, center=False, allow_complex=True, output="completed")
    model.partial_fit(X)
    rule = reference.AutomaticDiscount(D0)
    assert_same_subspace(reference.stable_petrels(X, D0, rule, 0.3).T, model)
    window = max(rule.window, rule.span * rule.squares / rule.gaps)
    assert_allclose(model.discount_factor_, 1 - 1 / window)


OBJECTIVES = {
    "plain": ({}, reference.least_squares),
    "discount schedule": ({"discount_factor": lambda n: 1 - 0.3 / n**0.5}, reference.least_squares),
    "constant mu": ({"subspace_alpha": 2.0}, reference.least_squares),
    "mu schedule": ({"subspace_alpha": lambda n: 5 / n * (n % 7 > 0)}, reference.least_squares),
    "l2": ({"alpha": 0.7}, reference.ridge),
    "l1": ({"alpha": 0.7, "penalty": "l1"}, reference.lasso),
}


@pytest.mark.parametrize("variant", ["full", "simplified"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_petrels_solves_its_objective(dtype, variant, objective):
    options, coefficients = OBJECTIVES[objective]
    X, D0 = problem(dtype, 30)
    model = PETRELSTransformer(
        variant=variant, damping=0, init=D0.T, delta=2.0, discount_factor=0.9, **PLAIN
    ).set_params(**options)
    discounts, ridges = (
        [schedule(n) if callable(schedule) else schedule for n in range(1, len(X) + 1)]
        for schedule in (model.discount_factor, model.subspace_alpha)
    )
    D = reference.direct_petrels(X, D0, discounts, 2.0, ridges, coefficients, variant != "full")
    assert_same_subspace(D.T, model.partial_fit(X[:11]).partial_fit(X[11:]), 1e-16)


@pytest.mark.parametrize("variant", ["standard", "orthonormal"])
@pytest.mark.parametrize("observed", [9, 14])
def test_past(dtype, variant, observed):
    X, W0 = problem(dtype, observed=observed)
    model = PASTTransformer(variant=variant, init=W0.T, delta=0.5, discount_factor=0.95, **PLAIN)
    W = reference.past(X, W0, 0.95, 0.5, orthonormal=variant == "orthonormal")
    assert_same_subspace(W.T, model.partial_fit(X))


ANGLES = {
    "greedy": lambda n, r, p, w: np.arctan(norm(r) / norm(p)),
    "constant": lambda n, r, p, w: 0.01 * norm(r) * norm(p),
    "diminishing": lambda n, r, p, w: 0.01 / n * norm(r) * norm(p),
}


@pytest.mark.parametrize("step", ANGLES)
@pytest.mark.parametrize("observed", [9, 14])
def test_grouse(dtype, step, observed):
    X, U0 = problem(dtype, observed=observed)
    model = GROUSETransformer(step=step, step_size=0.01, init=U0.T, **PLAIN)
    assert_same_subspace(reference.grouse(X, U0, ANGLES[step]).T, model.partial_fit(X))


def test_adaptive_grouse(dtype):
    X, U0 = problem(dtype, 400)
    angle = reference.AdaptiveAngle(X, 3)
    U = reference.grouse(X, U0, angle)
    assert angle.fraction < 0.5
    model = GROUSETransformer(init=U0.T, output="completed", **PLAIN)
    assert_same_subspace(U.T, model.partial_fit(X))


def test_a_change_of_basis_does_not_change_the_subspace(dtype):
    """Least squares does not depend on the basis, if each R is transformed with it."""
    X, D0 = problem(dtype, 500)
    options = {"init": 5 * D0.T, "delta": 1, "discount_factor": 0.99, **PLAIN, "center": True}
    rebased = PETRELSTransformer(damping=1e-300, **options).partial_fit(X)
    plain = PETRELSTransformer(damping=0, **options).partial_fit(X)
    assert norm(rebased._tracker.state.directions) < 0.5 * norm(plain._tracker.state.directions)
    assert_same_subspace(rebased, plain)
    assert_allclose(rebased.mean_, plain.mean_, atol=1e-8)
