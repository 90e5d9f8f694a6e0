"""What can a Gaussian mixture impute that one subspace cannot?

Rows of five columns lie along a curve, and a fifth of the values are missing. Each panel shows
the imputed values of the second column.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_petrels import MixtureImputer, PETRELSTransformer

rng = np.random.default_rng(0)
t = rng.uniform(-2, 2, 600)
truth = np.c_[t, np.sin(3 * t), t**2, np.exp(t), np.cos(2 * t)] + rng.normal(0, 0.08, (600, 5))
X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
missing = np.isnan(X[:, 1])

imputers = [PETRELSTransformer(output="completed", random_state=0), MixtureImputer(random_state=0)]
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, imputer in zip(axes, imputers, strict=True):
    completed, std = imputer.fit(X).complete(X, return_std=True)
    error = np.sqrt(np.mean((completed - truth)[missing, 1] ** 2))
    ax.plot(*truth[~missing, :2].T, ".", color="0.8", label="Observed")
    bars = {"yerr": std[missing, 1], "fmt": ".", "elinewidth": 0.4, "label": "Imputed, ± std"}
    ax.errorbar(truth[missing, 0], completed[missing, 1], **bars)
    ax.set(title=f"{type(imputer).__name__}: RMSE {error:.2f}", xlabel="First column")
axes[0].set_ylabel("Second column")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
plt.show()
