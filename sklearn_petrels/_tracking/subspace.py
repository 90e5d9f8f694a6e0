"""PETRELS with default settings, for the imputers' internal use."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._batch import Request, fit_batch
from .._input import Array, Rows, Source
from .._model import Method, Settings, State, View, saving
from .._model.settings import AUTO, DAMPING
from .outputs import NOTHING, Outputs, left_out
from .start import start_stream
from .tracker import Tracker


class Tracking(Protocol):
    """What the time series model needs from a `Subspace`, or from the user's own estimator."""

    @property
    def view(self) -> View: ...

    def track_left_out(self, X: Array) -> Array:
        """Learn from the rows, and return each entry's estimate from the rest of its row."""


@dataclass
class Subspace:
    """A subspace of real rows that are already validated. `learn` updates it in place."""

    rank: int | str = "auto"
    scale: bool = False
    seed: int = 0
    tracker: Tracker | None = None

    @property
    def _settings(self) -> Settings:
        return Settings(Method.PETRELS, scale=self.scale, damping=DAMPING)

    @property
    def view(self) -> View:
        assert self.tracker is not None
        return self.tracker.view

    def copy(self) -> "Subspace":
        return replace(self, tracker=self.tracker and self.tracker.copy())

    def fitted(self, rows: Source) -> "Subspace":
        """Return a subspace with these parameters, from a batch fit meant for imputation."""
        states: list[State] = []
        request = Request(self.rank, for_completion=True, random=np.random.RandomState(self.seed))
        problem = request.problem(rows, self._settings)
        fit_batch(problem, request, lambda state, _: states.append(state))
        return replace(self, tracker=Tracker(states[0], self._settings))

    def learn(self, X: Array, discount: float | None = AUTO, outputs: Outputs = NOTHING) -> None:
        X, tracker = np.ascontiguousarray(X), self.tracker
        if tracker is None:
            random = np.random.RandomState(self.seed)
            state = start_stream(Rows(X, X.dtype), self._settings, self.rank, "auto", random)
            tracker = Tracker(state, self._settings)
        if tracker.settings.discount != discount:
            settings = replace(tracker.settings, discount=discount)
            tracker = Tracker(tracker.state, settings)
        self.tracker = tracker
        if len(X) > 1 or not tracker.learn_row(X, np.nan, outputs):
            tracker.learn(Rows(X, X.dtype), outputs)

    def track_left_out(self, X: Array) -> Array:
        self.learn(X, outputs=(outputs := left_out(X.shape, X.dtype, 0)))
        return np.asarray(outputs.left_out)

    def saved(self) -> dict[str, Any]:
        return saving.save_subspace(self.rank, self.scale, self.seed, self.tracker)

    @classmethod
    def restored(cls, saved: Any, n_features: int) -> "Subspace":
        if not (isinstance(saved, dict) and saved.keys() == cls().saved().keys()):
            raise saving.damaged("its subspace is missing")
        self = cls(saved["rank"], saved["scale"], saved["seed"])
        if saved["model"] is not None:
            shape = saved["n_components"], n_features
            self.tracker = Tracker(*saving.restore(saved["model"], self._settings, *shape)[:2])
        return self
