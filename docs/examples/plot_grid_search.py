"""Which discount factor and rank follow a slowly rotating subspace best?

Too long a window lags behind, and too short a one is noisy. The true rank is 4.
"""

import matplotlib.pyplot as plt
from matplotlib.colors import LogNorm
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_petrels import PETRELSTransformer
from sklearn_petrels.datasets import make_subspace_stream
from sklearn_petrels.model_selection import tracking_scorer

X = make_subspace_stream(1500, 60, rank=4, observed=30, noise=0.3, rotation=1e-3, random_state=0).X
discounts, ranks = [0.8, 0.9, 0.97, 0.99, 0.999], [2, 3, 4, 6, 10]
search = GridSearchCV(
    PETRELSTransformer(random_state=1),
    {"discount_factor": discounts, "n_components": ranks},
    scoring=tracking_scorer,
    cv=TimeSeriesSplit(2),
).fit(X)
print(search.best_params_)

errors = -search.cv_results_["mean_test_score"].reshape(len(discounts), len(ranks))
figure, ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
ax.imshow(errors, cmap="YlOrRd", norm=LogNorm(vmax=2 * errors.max()), aspect="auto")
for i, row in enumerate(errors):
    for j, error in enumerate(row):
        weight = "bold" if error == errors.min() else "normal"
        ax.text(j, i, f"{error:.3f}", ha="center", va="center", weight=weight)
ax.set_xticks(range(len(ranks)), ranks)
ax.set_yticks(range(len(discounts)), discounts)
ax.set(xlabel="Rank", ylabel="Discount factor λ", title="Leave-one-out squared error")
plt.show()
