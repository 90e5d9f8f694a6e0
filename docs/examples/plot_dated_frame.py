"""How many people came while the counter was broken, and how many will come?

Three shops count their visitors every hour. The log is shuffled, a tenth of its rows and of its
counts are missing, and one counter fails for two days. Busy hours are noisier than quiet ones.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_petrels import TemporalImputer
from sklearn_petrels.plot import SeriesDisplay

rng = np.random.default_rng(0)
hours = pd.date_range("2024-05-01", "2024-05-28 23:00", freq="h")
rhythm = np.exp(-1.3 * np.cos(2 * np.pi * (hours.hour.to_numpy() - 2) / 24))
weather = np.exp(np.cumsum(rng.normal(0, 0.015, len(hours))))
counts = rng.poisson(np.outer(rhythm * weather, [20, 35, 50])).astype(float)
counts[rng.random(counts.shape) < 0.1] = np.nan

log = pd.DataFrame(counts, columns=["harbour", "market", "station"]).assign(hour=hours)
log.loc[log["hour"].between("2024-05-25", "2024-05-27"), "harbour"] = np.nan
log = log.sample(frac=0.9, random_state=0)

imputer = TemporalImputer(min_value=0).fit(log)
ahead, std = (frame.set_index("hour")["harbour"] for frame in imputer.forecast(48, return_std=True))

figure, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
SeriesDisplay.from_estimator(imputer, log, feature="harbour", ax=ax)
SeriesDisplay(ahead.index, ahead, std, name="Visitors at the harbour").plot(ax, label="Forecast")
ax.set_xlim(pd.Timestamp("2024-05-23"), ahead.index[-1])
ax.legend(handles=[*ax.lines[:3], ax.collections[0]], ncols=4, loc="upper left", frameon=False)
ax.tick_params(axis="x", labelsize=8)
plt.show()
