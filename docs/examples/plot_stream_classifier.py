"""A classifier is trained once, and keeps its accuracy while the subspace drifts.

Its inputs are the coefficients of a tracker with stable axes. A frozen PCA loses the subspace.
IncrementalPCA follows it a little, but its axes swap and rotate.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA, IncrementalPCA
from sklearn.linear_model import LogisticRegression

from sklearn_petrels import PETRELSTransformer

rng = np.random.default_rng(0)
n_rows, n_features, rank, n_first = 8000, 60, 4, 500
y = rng.integers(rank, size=n_rows)
coefficients = 6 * np.eye(rank)[y] + rng.normal(size=(n_rows, rank))
basis, X = np.linalg.qr(rng.normal(size=(n_features, rank)))[0], np.empty((n_rows, n_features))
for n in range(n_rows):
    step = rng.normal(0, 0.004 * (n > n_first), basis.shape)
    basis += step - basis @ (basis.T @ step)
    basis = np.matmul(*np.linalg.svd(basis, full_matrices=False)[::2])  # orthonormal again
    X[n] = basis @ coefficients[n] + rng.normal(0, 0.3, n_features)
incomplete = np.where(rng.random(X.shape) < 0.3, np.nan, X)

models = {
    "PETRELS, stable axes, 30% missing": (
        PETRELSTransformer(rank, axes="stable", random_state=0),
        incomplete,
    ),
    "IncrementalPCA, complete rows": (IncrementalPCA(rank), X),
    "Frozen PCA, complete rows": (PCA(rank), X),
}
starts, accuracies = range(n_first, n_rows, 50), {}
figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for name, (model, rows) in models.items():
    classifier = LogisticRegression().fit(model.fit_transform(rows[:n_first]), y[:n_first])
    scores = []
    for start in starts:
        block = slice(start, start + 50)
        scores.append(classifier.score(model.transform(rows[block]), y[block]))
        if hasattr(model, "partial_fit"):
            model.partial_fit(rows[block])
    accuracies[name] = np.reshape(scores, (-1, 10)).mean(axis=1)
    ax.plot(starts[5::10], accuracies[name], label=name)
ax.set(xlabel="Row", ylabel="Accuracy on the next rows", ylim=(0, 1.03))
ax.legend(loc="lower left")
plt.show()
