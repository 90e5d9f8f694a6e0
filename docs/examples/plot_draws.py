"""Do the draws look like the data?

A synthetic survey has a count, a flag, an amount that is mostly zero and a category. A quarter of
each is missing at random. Single imputations gather in the middle, but draws keep each
column's distribution.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_petrels import MixtureImputer
from sklearn_petrels.plot import FillsDisplay

rng, n = np.random.default_rng(0), 2000
age = rng.integers(20, 70, n)
survey = pd.DataFrame(
    {
        "visits": rng.poisson(age / 25),
        "smokes": 1.0 * (rng.random(n) < 0.6 - age / 140),
        "claims": (rng.random(n) < age / 120) * rng.uniform(200, 900, n).round(),
        "area": np.where(rng.random(n) < age / 140, "country", "town"),
    }
)
survey = survey.mask(rng.random(survey.shape) < 0.25).assign(age=age)

imputer = MixtureImputer(random_state=0).fit(survey)
figure, rows = plt.subplots(2, 4, figsize=(9, 4.4), layout="constrained")
for axes, draws in zip(rows, (False, True), strict=True):
    FillsDisplay.from_estimator(imputer.set_params(sample_posterior=draws), survey, ax=axes)
    axes[0].set_title("Draws" if draws else "Single imputation", loc="left")
plt.show()
