"""The updates in plain NumPy, written as their equations are, to test the kernels against.

A basis has shape (n_features, rank), as in the paper. Missing values are NaN.
"""

import numpy as np
from numpy.linalg import inv, norm, solve


def observed(x):
    return ~np.isnan(x)


def least_squares(D, x):
    return np.linalg.pinv(D[observed(x)]) @ x[observed(x)]


def ridge(D, x, alpha=0.7):
    seen = observed(x)
    D = D[seen]
    return solve(D.conj().T @ D + alpha * np.eye(D.shape[1]), D.conj().T @ x[seen])


def lasso(D, x, alpha=0.7):
    """Proximal gradient descent on ‖x - D a‖² + alpha ‖a‖₁."""
    seen = observed(x)
    D, x, a = D[seen], x[seen], np.zeros(D.shape[1])
    step = 1 / norm(D, 2) ** 2
    for _ in range(5000):
        free = a + step * D.conj().T @ (x - D @ a)
        a, old = free * np.maximum(1 - step * alpha / 2 / np.abs(free), 0), a
        if norm(a - old) < 1e-14:
            break
    return a


def imputed(D, x, a):
    return np.where(observed(x), x, D @ a)


def algorithm_1(X, D, discount, delta):
    """Algorithm 1 of the PETRELS paper. Return the last basis, and each row's reconstruction."""
    D = D.astype(X.dtype)
    inverses = [delta * np.eye(D.shape[1]) for _ in D]
    reconstructions = []
    for x in X:
        a = least_squares(D, x)
        reconstructions.append(D @ a)
        for m, p in enumerate(observed(x)):
            v = inverses[m] @ a / discount
            beta = 1 + a.conj() @ v
            inverses[m] = inverses[m] / discount - p * np.outer(v, v.conj()) / beta
            if p:
                D[m] += (x[m] - a @ D[m]) * (inverses[m] @ a).conj()
    return D, np.array(reconstructions)


class AutomaticDiscount:
    """The automatic λ of docs/mathematics.md for PETRELS, if there is no abrupt change."""

    def __init__(self, D):
        self.lagged, self.last = D.copy(), np.zeros(len(D))
        self.n = self.entries = self.gaps = self.squares = 0
        self.window, self.span = None, 4.5

    @staticmethod
    def scheduled(T, age):
        return min(T / 2 + 10 + age / 20, 2 * T + 200)

    def __call__(self, D, a, residual, seen):
        """Return λ for R, and λ for the moments and the noise."""
        self.n, self.entries, rank = self.n + 1, self.entries + seen.sum(), len(a)
        T = D.size * self.n / (self.entries + 1)
        learned = self.window or self.scheduled(T, self.n - 1)
        window = max(learned, self.span * self.squares / (self.gaps or 1))

        first = seen & (self.last == 0)
        self.lagged[first], self.last[first] = D[first], self.n - 1
        u, e = (D - self.lagged)[seen] @ a, residual[seen]
        g = np.minimum(self.n - 1 - self.last[seen], 100)
        self.lagged[seen] += (D - self.lagged)[seen] / (1 + window * rank / T / 3)
        self.last[seen] = self.n
        cosines = (u.conj() * e).real / (norm(u) * norm(e) or 1)

        def times_exp(x, log_step):
            log_step = np.clip(log_step, -0.25, 0.25)
            return x * (2 + log_step) / (2 - log_step)

        self.gaps += (np.sum(g + 0.02) - self.gaps) / min(self.n, 1000)
        self.squares += (g @ g - self.squares) / min(self.n, 1000)
        self.span = np.clip(
            times_exp(self.span, -0.005 * len(g) * g @ cosines / self.gaps), 0.2, 12
        )
        learned = times_exp(learned, 1.9 / T * (0.14 * np.sqrt(T / learned) - cosines.sum()))
        self.window = max(T / 4, min(learned, T / 2 + 10 + (self.n - 1) / 5))
        after = D.size * (self.n + 1) / (self.entries + 1)
        return 1 - 1 / max(window, 2), 1 - 1 / min(max(window, 2), self.scheduled(after, self.n))


def stable_petrels(X, D, discount, damping):
    """The default update of docs/mathematics.md, without centring or a change of basis.

    `discount` is a number, or an `AutomaticDiscount`.
    """
    D = D.astype(X.dtype)
    n_features, rank = D.shape
    R = np.zeros((n_features, rank, rank), X.dtype)
    noise = np.nanmean(np.abs(X[0]) ** 2)
    moments = noise * n_features / rank * np.eye(rank)
    weight = freedom = 1

    def floored():
        return moments + (0.1 * noise + 1e-13 * np.trace(moments).real) * np.eye(rank)

    prior = floored()
    for n, x in enumerate(X, 1):
        seen = observed(x)
        gram = D[seen].conj().T @ D[seen]
        posterior = inv(gram + noise * inv(prior))
        a = posterior @ D[seen].conj().T @ x[seen]
        S, residual = noise * posterior, x - D @ a
        outer = np.outer(a, a.conj()) + S
        factor, moment_discount = (
            discount(D, a, residual, seen) if callable(discount) else (discount,) * 2
        )
        moment_discount = max(moment_discount, 1 - 1 / (3 * rank))
        R = factor * R + seen[:, None, None] * outer
        for m in np.flatnonzero(seen):
            gradient = a * residual[m].conj() - S @ D[m].conj()
            D[m] += solve(R[m] + damping * floored(), gradient).conj()
        weight = moment_discount * weight + 1
        moments = moments + (outer - moments) / weight
        row_freedom = seen.sum() - np.trace(gram @ posterior).real
        freedom = moment_discount * freedom + row_freedom + 1e-9
        noise += (norm(residual[seen]) ** 2 - row_freedom * noise) / freedom
        if n < 50 or n % 8 == 0:
            prior = floored()
    return D


def direct_petrels(X, D, discounts, delta, ridges, coefficients, simplified):
    """Solve the defining least-squares problem from scratch after every row.

    Feature m minimises Σᵢ wᵢ |xᵢₘ - dᵀaᵢ|² + w₀ ‖d - d₀‖² / δ + μₙ ‖d‖², where wᵢ is the
    product of the later discounts. The full variant sums over the rows that observed m.
    The simplified one sums over all rows, each imputed from the basis at that row.
    """
    start = D = D.astype(X.dtype)
    eye = np.eye(D.shape[1])
    A, rows, weights = [], [], np.ones(1)
    for x, discount, ridge in zip(X, discounts, ridges, strict=True):
        A.append(coefficients(D, x))
        rows.append(imputed(D, x, A[-1]) if simplified else x)
        weights = np.append(discount * weights, 1)
        first, roots, solutions = np.sqrt(weights[0] / delta), np.sqrt(weights[1:]), []
        for column, d0 in zip(np.transpose(rows), start, strict=True):
            seen = observed(column)
            design = np.vstack([(roots[:, None] * A)[seen], first * eye, np.sqrt(ridge) * eye])
            target = np.concatenate([(roots * column)[seen], first * d0, 0 * d0])
            solutions.append(np.linalg.lstsq(design, target, rcond=None)[0])
        D = np.array(solutions)
    return D


def past(X, W, discount, delta, orthonormal):
    """PAST, or OPAST if `orthonormal`, on rows that are imputed by least squares."""
    P = delta * np.eye(W.shape[1])
    for x in X:
        x = imputed(W, x, least_squares(W, x))
        y = W.conj().T @ x
        h = P @ y
        g = h / (discount + y.conj() @ h)
        P = (P - np.outer(g, h.conj())) / discount
        W = W + np.outer(x - W @ y, g.conj())
        if orthonormal:  # W (Wᴴ W)^(-1/2), which OPAST computes in closed form
            values, vectors = np.linalg.eigh(W.conj().T @ W)
            W = W @ (vectors / np.sqrt(values)) @ vectors.conj().T
    return W


def grouse(X, U, angle):
    """GROUSE. `angle` gives θ from the row's number, residual, estimate and coefficients."""
    for n, x in enumerate(X, 1):
        w = least_squares(U, x)
        p = U @ w
        r = np.where(observed(x), x - p, 0)
        theta = angle(n, r, p, w)
        direction = (np.cos(theta) - 1) * p / norm(p) + np.sin(theta) * r / norm(r)
        U = U + np.outer(direction, w.conj() / norm(w))
    return U


class AdaptiveAngle:
    """GROUSE's adaptive rule of docs/mathematics.md, for rows with equally many entries."""

    def __init__(self, X, rank):
        self.rows = iter(X)
        self.derivative = np.zeros((X.shape[1], rank), X.dtype)
        self.fraction = self.weight = 1
        self.noise = np.nanmean(np.abs(X[0]) ** 2)
        self.trace, self.freedom = self.noise * X.shape[1], 1
        self.prior_trace = self.trace + 0.1 * rank * self.noise

    def __call__(self, n, r, p, w):
        seen, rank, u = observed(next(self.rows)), len(w), w / norm(w)
        change = np.where(seen, self.derivative @ u, 0)
        self.derivative += np.outer(r - self.fraction * change, u.conj())
        cosine = np.vdot(change, r).real / (norm(change) * norm(r) or 1)
        floor = 10 * rank * len(r) * (n + 1) / ((n + 1) * seen.sum() + 1) / n
        self.fraction = min(max(self.fraction * np.exp(0.05 * cosine), 0.01, floor), 1)
        theta = np.arctan(self.fraction * norm(r) * norm(p) / max(norm(p) ** 2, self.prior_trace))

        rows = rank * len(r) * n / (n * seen.sum() + 1)
        discount = 1 - 1 / max(min(rows / 2 + 10 + (n - 1) / 20, 2 * rows + 200), 3 * rank)
        self.weight = discount * self.weight + 1
        self.trace += (norm(w) ** 2 - self.trace) / self.weight
        row_freedom = seen.sum() - rank
        self.freedom = discount * self.freedom + row_freedom + 1e-9
        self.noise += (norm(r) ** 2 - row_freedom * self.noise) / self.freedom
        if n < 50 or n % 8 == 0:
            self.prior_trace = self.trace + 0.1 * rank * self.noise
        return theta


def probabilistic_pca(X, D, noise, n_steps=15):
    """Reconstruct X by EM, from initial loadings D and the noise's known standard deviation."""
    rank, seen, Y = D.shape[1], ~np.isnan(X), np.nan_to_num(X)
    for _ in range(n_steps):
        S = np.linalg.inv(np.einsum("nm,mi,mj->nij", seen, D, D) + noise**2 * np.eye(rank))
        A = np.einsum("nij,nj->ni", S, Y @ D)
        R = np.einsum("nm,nij->mij", seen, A[:, :, None] * A[:, None] + noise**2 * S)
        D = np.linalg.solve(R, (Y.T @ A)[..., None])[..., 0]
    return A @ D.T
