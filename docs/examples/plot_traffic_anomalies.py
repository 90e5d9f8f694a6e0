"""Which moments of a network's traffic are anomalous, if 30% of the readings are missing?

Forty links follow a few daily patterns. At six moments three links carry a surge that is
too small to show in the total. The detector scores each hour before it learns from it.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_petrels import SubspaceAnomalyDetector

rng = np.random.default_rng(0)
days = np.arange(7 * 288) / 288  # five-minute steps
patterns = 1.2 + np.sin(2 * np.pi * (days[:, None] * [1, 1, 2] + [0, 0.2, 0.4]))
traffic = patterns @ rng.gamma(2, 10, (3, 40)) + rng.normal(0, 2, (len(days), 40))
surges = rng.choice(np.arange(600, len(days)), 6, replace=False)
for row in surges:
    traffic[row, rng.choice(40, 3, replace=False)] += 20
X = np.where(rng.random(traffic.shape) < 0.3, np.nan, traffic)

detector, margins = SubspaceAnomalyDetector(contamination=0.005).fit(X[:576]), []
for hour in np.split(X[576:], 5 * 24):
    margins.extend(detector.decision_function(hour))
    detector.partial_fit(hour)
margins = np.concatenate([np.full(576, np.nan), margins])

figure, (top, bottom) = plt.subplots(2, figsize=(8, 4.2), sharex=True, layout="constrained")
top.plot(days, traffic.sum(axis=1), linewidth=0.8)
top.plot(days[surges], traffic[surges].sum(axis=1), "ro", fillstyle="none", label="Surge")
top.set(ylabel="Total traffic")
bottom.plot(days, margins, linewidth=0.5)
bottom.plot(days[surges], margins[surges], "ro", fillstyle="none")
bottom.axhline(0, color="k", linestyle=":", label="Threshold")
bottom.set(xlabel="Day", ylabel="decision_function")
figure.legend(loc="outside upper right", ncols=2, frameon=False)
plt.show()
