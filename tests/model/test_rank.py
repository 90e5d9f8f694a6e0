"""`effective_rank_` after a batch fit."""

import pytest
from helpers import small

from sklearn_petrels import PETRELSTransformer


@pytest.mark.parametrize("observed", [1.0, 0.95, 0.5])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_spare_components_of_a_batch_fit_do_not_count(observed, noise):
    X = small(500, 50, rank=4, observed=observed, noise=noise).X
    assert PETRELSTransformer(10).fit(X).effective_rank_ == 4
