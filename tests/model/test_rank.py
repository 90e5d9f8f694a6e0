"""`effective_rank_` after a batch fit."""

import numpy as np
import pytest
from helpers import small

from sklearn_petrels import PETRELSTransformer


@pytest.mark.parametrize("observed", [1.0, 0.95, 0.9, 0.8, 0.5])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_spare_components_of_a_batch_fit_do_not_count(observed, noise):
    """Noise exceeds the threshold in a few percent of draws, so take the median of five."""
    draws = (small(500, 50, rank=4, observed=observed, noise=noise, seed=s).X for s in range(5))
    assert np.median([PETRELSTransformer(10).fit(X).effective_rank_ for X in draws]) == 4
