"""Complete a DataFrame whose columns are in different units, with error bars."""

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from sklearn_petrels import PETRELSTransformer

truth = load_wine(as_frame=True).data
frame = truth.mask(np.random.default_rng(0).random(truth.shape) < 0.2)

model = PETRELSTransformer(scale=True, random_state=0).fit(frame)
completed, std = model.complete(frame, return_std=True)  # frames, labelled as the input is

missing = frame.isna()
report = {
    "Error of the mean": (frame.mean() - truth)[missing].abs().mean(),
    "Error of PETRELS": (completed - truth)[missing].abs().mean(),
    "Within 2 std": ((completed - truth).abs() <= 2 * std)[missing].mean(),
}
print(f"Rank {model.n_components_}")
print(pd.DataFrame(report).astype(float).round(2))
