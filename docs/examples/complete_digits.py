"""Hide 30% of scikit-learn's digits, and complete them beside scikit-learn's imputers."""

import time

import numpy as np
from sklearn.datasets import load_digits
from sklearn.impute import KNNImputer, SimpleImputer

from sklearn_petrels import MixtureImputer, PETRELSTransformer

truth = load_digits().data
hidden = np.random.default_rng(0).random(truth.shape) < 0.3
X = np.where(hidden, np.nan, truth)

imputers = {
    "Column mean": SimpleImputer(),
    "KNNImputer": KNNImputer(),
    "PETRELS": PETRELSTransformer(output="completed", random_state=0),
    "Mixture": MixtureImputer(random_state=0),
}
errors = {}
print(f"{'':<12}{'RMSE':>6}{'/ mean':>8}{'Seconds':>9}")
for name, imputer in imputers.items():
    start = time.perf_counter()
    completed = imputer.fit_transform(X)
    seconds = time.perf_counter() - start
    errors[name] = np.sqrt(np.mean((completed - truth)[hidden] ** 2))
    print(f"{name:<12}{errors[name]:6.2f}{errors[name] / errors['Column mean']:8.2f}{seconds:9.2f}")
