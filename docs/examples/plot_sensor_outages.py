"""What did a sensor read during its outage?

Twenty sensors share three slow signals, and each also drifts on its own. A fifth of the
readings are missing. One sensor fails for 150 steps, and later all fail for 12.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

from sklearn_petrels import TemporalImputer

rng = np.random.default_rng(0)
shared, own = (gaussian_filter1d(rng.normal(size=(1000, n)), 8, axis=0) for n in (3, 20))
truth = 20 + 5 * shared @ rng.normal(size=(3, 20)) + own + rng.normal(0, 0.05, own.shape)
X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
X[650:800, 0] = X[860:872] = np.nan

smoothed = TemporalImputer().fit_transform(X)
live = TemporalImputer().track(X).completed  # each row from the past and itself

steps, seen = np.arange(len(X)), ~np.isnan(X[:, 0])
figure, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
ax.plot(truth[:, 0], color="0.8", linewidth=5, label="Truth")
ax.plot(np.interp(steps, steps[seen], X[seen, 0]), "k:", label="Interpolation")
ax.plot(live[:, 0], color="tab:orange", linewidth=1, label="TemporalImputer, causal")
ax.plot(smoothed[:, 0], color="tab:blue", label="TemporalImputer, smoothed")
for start, stop, text in [(650, 800, "This sensor is out"), (860, 872, "All are out")]:
    ax.axvspan(start, stop, color="tab:red", alpha=0.07)
    ax.text((start + stop) / 2, 1.02, text, ha="center", transform=ax.get_xaxis_transform())
ax.set(xlim=(600, 920), xlabel="Time step", ylabel="Reading")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()
