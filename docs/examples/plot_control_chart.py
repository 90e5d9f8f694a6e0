"""When did the plant go wrong, and which sensor is at fault?

Twelve sensors in different units follow three latent factors, and a tenth of the readings are
missing. One sensor reads high for 150 rows, and after its repair another reads low.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_petrels import SubspaceAnomalyDetector

rng = np.random.default_rng(0)
readings = rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 12)) + rng.normal(0, 0.15, (1000, 12))
readings[600:750, 4] += 1.5
readings[870:920, 9] -= 1.2
X = np.where(rng.random(readings.shape) < 0.1, np.nan, readings * np.geomspace(0.01, 1000, 12))

detector = SubspaceAnomalyDetector(contamination=0.01).fit(X[:500])
scores, limits, blame = [], [], []
for block in np.split(X[500:], 100):
    scores.extend(-detector.score_samples(block))
    limits.extend([-detector.offset_] * len(block))
    blame.extend(detector.contributions(block))
    detector.partial_fit(block)

rows, alarms = np.arange(500, 1000), np.greater(scores, limits)
figure, (top, bottom) = plt.subplots(2, figsize=(8, 4.6), sharex=True, layout="constrained")
top.scatter(rows, scores, 6, np.where(alarms, "tab:red", "tab:blue"))
top.plot(rows, limits, "k:", label="Threshold")
top.set(ylabel="Anomaly score")
top.legend(loc="upper left", frameon=False)
image = bottom.pcolormesh(rows, range(12), np.transpose(blame), cmap="RdBu_r", vmin=-10, vmax=10)
bottom.set(xlabel="Row", ylabel="Sensor")
figure.colorbar(image, label="contributions")
plt.show()
