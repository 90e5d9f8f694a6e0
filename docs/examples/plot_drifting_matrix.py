"""Complete a matrix whose subspace is constant, then drifts, then jumps.

Search the discount factor and the rank, complete with the winner, and see what window a stream
chooses for itself.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels.model_selection import WholeMatrixSplit, completion_scorer

rng = np.random.default_rng(0)
basis, truth = rng.normal(size=(4, 60)), np.empty((4000, 60))
for n in range(len(truth)):
    change = 1 if n == 3000 else 0.02 if 1000 <= n < 2000 else 0
    basis = np.sqrt(1 - change**2) * basis + change * rng.normal(size=basis.shape)
    truth[n] = rng.normal(size=4) @ basis
missing = rng.random(truth.shape) < 0.5
X = np.where(missing, np.nan, truth + rng.normal(0, 0.2, truth.shape))

search = GridSearchCV(
    PETRELSTransformer(output="completed", random_state=0),
    {"discount_factor": [0.8, 0.95, 0.99, 1.0], "n_components": [2, 4, 8]},
    scoring=completion_scorer,
    cv=WholeMatrixSplit(),
).fit(X)
print(search.best_params_)
best = search.best_estimator_

stream, tracked, windows = PETRELSTransformer(4, output="completed", random_state=0), [], []
for block in np.split(X, 400):
    tracked.append(stream.track(block).completed)
    windows.append(1 / (1 - stream.discount_factor_))

completions = {
    f"fit_transform, λ = {best.discount_factor}: both sides": best.fit_transform(X),
    "transform: the last subspace": best.transform(X),
    "track, automatic λ: the past": np.vstack(tracked),
}
figure, (above, below) = plt.subplots(2, figsize=(8, 5), sharex=True, layout="constrained")
for name, completed in completions.items():
    squares = np.where(missing, (completed - truth) ** 2, np.nan).reshape(100, -1)
    above.semilogy(np.arange(20, 4000, 40), np.sqrt(np.nanmean(squares, axis=1)), label=name)
above.set(ylabel="RMSE of imputed values")
figure.legend(loc="outside upper center", ncols=3, fontsize="small")
below.semilogy(np.arange(10, 4001, 10), windows, "C2")
below.set(xlabel="Row", ylabel="Automatic window,\n1 / (1 − λ)")
for ax in (above, below):
    ax.axvspan(1000, 2000, color="0.92")
    ax.axvline(3000, color="0.6", linestyle=":")
for row, event in ((1500, "drift"), (3200, "jump")):
    below.text(row, 0.9, event, ha="center", transform=below.get_xaxis_transform())
plt.show()
