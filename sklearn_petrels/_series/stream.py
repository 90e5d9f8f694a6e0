"""A temporal model that follows a stream in constant memory, and its saved form.

The model stands still between updates. These fall on row numbers that do not depend on
how the stream is cut into calls, and use only the rows before them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import SubspaceTransformer
from .._input import Array
from .._model.saving import checked_array, damaged
from .chains import N_BELIEFS, N_PARAMETERS, Chains
from .model import Beliefs, Model, blank_model, update
from .seasons import Seasons

WINDOW = 2048  # the rows in which an update looks for seasons
RECENT = 512  # the rows from which it learns the chains
INTERVAL = 64  # the rows between updates; fewer while the stream is young


@dataclass
class Stream:
    """A model, the latest rows, and what they say about the next."""

    model: Model
    beliefs: Beliefs
    history: Array  # the latest rows, completed, with room for the rows until the update
    observed: Array  # which entries of `history` were given
    seen: Array  # which features have ever been given
    n_rows: int  # of `history` that are in use

    @classmethod
    def after(cls, X: Array, model: Model, seen: Array, earlier: Array | None = None) -> "Stream":
        """Return the stream that goes on from the rows X, which follow complete `earlier` ones."""
        earlier = X[:0] if earlier is None else earlier
        history = np.zeros((len(earlier) + len(X) + min(1 + len(X) // 4, INTERVAL), X.shape[1]))
        history[: len(earlier)] = earlier
        observed = np.zeros(history.shape, bool)
        stream = cls(model, model.prior(), history, observed, seen, len(earlier))
        if len(X):
            stream._filter(X)
        return stream

    @classmethod
    def blank(cls, X: Array, rank: int) -> "Stream":
        """Return the stream that is about to begin with the rows X."""
        return cls.after(X[:0], blank_model(X[0], rank), np.zeros(X.shape[1], bool))

    def _filter(self, X: Array) -> Array:
        start, stop = self.n_rows, self.n_rows + len(X)
        estimates = self.model.filter(X, self.beliefs, self.history[:stop])
        self.observed[start:stop] = ~np.isnan(X)
        self.seen |= self.observed[start:stop].any(axis=0)
        self.n_rows = stop
        return estimates

    def _update(self, estimator: SubspaceTransformer) -> None:
        history = self.history[-WINDOW:]
        X = np.where(self.observed[-RECENT:], history[-RECENT:], np.nan)
        steps = (0.7,) * (3 if len(X) < RECENT else 1)  # a young model has far to go
        model = update(self.model, X, history, estimator, self.seen, steps)
        vars(self).update(vars(self.after(X, model, self.seen, history[:-RECENT])))

    def track(self, X: Array, estimator: SubspaceTransformer) -> Array:
        """Estimate each row of X, while the model and `estimator` learn from it."""
        estimates, start = np.empty_like(X), 0
        while start < len(X):
            if self.n_rows == len(self.history):
                self._update(estimator)
            rows = slice(start, start + len(self.history) - self.n_rows)
            estimator.partial_fit(X[rows])
            estimates[rows], start = self._filter(X[rows]), rows.stop
        return estimates

    def save(self) -> dict[str, Any]:
        """Return the stream as builtin values and arrays."""
        model = self.model
        return {
            "mean": model.mean,
            "scale": model.scale,
            "loadings": model.joint.loadings,
            "lone": model.lone.parameters,
            "joint": model.joint.parameters,
            "seasonal": model.seasonal.parameters,
            "lags": model.seasons.lags,
            "weights": model.seasons.weights,
            "blend": model.blend,
            **{f"{name}_beliefs": array for name, array in self.beliefs._asdict().items()},
            "history": self.history,
            "observed": self.observed,
            "seen": self.seen,
            "n_rows": self.n_rows,
        }

    @classmethod
    def restore(cls, saved: Mapping[str, Any], rank: Any, n_features: Any) -> "Stream":
        """Undo `save`, checking everything that the kernel relies on."""
        if not (isinstance(rank, int) and isinstance(n_features, int) and n_features > 0):
            raise damaged(f"it has rank {rank} and {n_features} features")

        def array(name: str, *shape: int, dtype: type = np.float64) -> Array:
            return checked_array(saved, name, shape, dtype)

        n_chains, n_lags = rank + n_features, np.size(saved.get("lags", ()))
        length, n_rows = np.size(saved.get("history", ())) // n_features, saved.get("n_rows")
        loadings = array("loadings", rank, n_features)
        model = Model(
            array("mean", n_features),
            array("scale", n_features),
            Chains(loadings[:0], array("lone", n_features, N_PARAMETERS)),
            Chains(loadings, array("joint", n_chains, N_PARAMETERS)),
            Chains(loadings, array("seasonal", n_chains, N_PARAMETERS)),
            Seasons(array("lags", n_lags, dtype=np.int64), array("weights", n_lags)),
            array("blend", n_features),
        )
        if not (isinstance(n_rows, int) and 0 <= n_rows <= length):
            raise damaged(f"it is at row {n_rows} of a window of {length}")
        if np.any(model.scale <= 0) or np.any(model.seasons.lags <= 0):
            raise damaged("its scales and lags are not all positive")
        return cls(
            model,
            Beliefs(
                array("lone_beliefs", n_features, N_BELIEFS),
                array("joint_beliefs", n_chains, N_BELIEFS),
                array("seasonal_beliefs", n_chains, N_BELIEFS),
                array("evidence_beliefs", 1, 2, n_features),
            ),
            array("history", length, n_features),
            array("observed", length, n_features, dtype=bool),
            array("seen", n_features, dtype=bool),
            n_rows,
        )
