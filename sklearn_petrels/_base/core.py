"""The transformers' parameter validation, input reading and pickling."""

import operator
from abc import ABCMeta, abstractmethod
from dataclasses import replace
from functools import cache
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._input import Data, count_threads, read
from .._input.checks.labels import check_labels, fitted_labels, record_labels
from .._input.checks.warnings import warn_if_mostly_unstored
from .._input.internal.rows import MIN_CELLS_PER_THREAD
from .._kernels.reading._scan import are_same
from .._model import Settings, State, View, saving
from .._model.settings import number
from .._tracking import Tracker
from .locking import Locking
from .param_validation import MARKERS, Interval, MissingValues, RealNotInt, StrOptions

DISCOUNT_FACTORS = [StrOptions({"auto"}), Interval(Real, 0, 1, closed="right"), callable]
POSITIVE_OR_AUTO = [StrOptions({"auto"}), Interval(Real, 0, None, closed="neither")]
NON_NEGATIVE = Interval(Real, 0, None, closed="left")

# Parameters that depend on the units of the data, unless they are a string such as "auto".
UNIT_DEPENDENT = ("alpha", "delta", "init", "step_size")


@cache
def _parameter_getter(cls: type["Core"]) -> Any:
    return operator.itemgetter(*cls._parameter_constraints)


class Core(Locking, metaclass=ABCMeta):
    """Base class of the transformers' mixins: parameters, input and pickling."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_components": [
            StrOptions({"auto"}),
            Interval(Integral, 1, None, closed="left"),
            Interval(RealNotInt, 0, 1, closed="neither"),
            None,
        ],
        "output": [StrOptions({"coefficients", "completed"})],
        "axes": [StrOptions({"principal", "stable"})],
        "center": ["boolean"],
        "scale": [StrOptions({"auto"}), "boolean"],
        "whiten": ["boolean"],
        "alpha": [StrOptions({"auto"}), NON_NEGATIVE],
        "penalty": [StrOptions({"l2", "l1"})],
        "noise": [StrOptions({"shared", "per_feature", "per_row"})],
        "loss": [StrOptions({"squared", "huber"})],
        "missing_values": [
            MissingValues(numeric_only=True),
            None,
            StrOptions({"unstored"}),
            *MARKERS,
        ],
        "allow_complex": ["boolean"],
        "solver": [StrOptions({"auto", "batch", "stream"})],
        "init": [StrOptions({"auto", "random"}), "array-like"],
        "max_iter": [Interval(Integral, 1, None, closed="left")],
        "tol": [NON_NEGATIVE],
        "shuffle": ["boolean"],
        "random_state": ["random_state"],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }

    n_components: float | str | None
    output: str
    axes: str
    center: bool
    scale: bool | str
    whiten: bool
    alpha: float | str
    penalty: str
    noise: str
    loss: str
    missing_values: Any
    allow_complex: bool
    solver: str
    init: Any
    max_iter: int
    tol: float
    shuffle: bool
    random_state: Any
    n_jobs: int | None
    verbose: int
    n_features_in_: int
    _tracker: Tracker
    _dtype: np.dtype  # of the first data seen, and so of `components_` and `mean_`
    _steady = False  # True inside an imputer or the detector; see `wrapping.steadied`

    @abstractmethod
    def _update_settings(self) -> dict[str, Any]:
        """Return the fields of `Settings` that describe this estimator's update."""

    def _uses_scaling(self) -> bool:
        """Resolve `scale` to True or False, for a model that is started now."""
        if not isinstance(self.scale, str):
            return bool(self.scale)
        given = (not isinstance(getattr(self, name, "auto"), str) for name in UNIT_DEPENDENT)
        uses_paper_settings = (
            getattr(self, "damping", None) == 0 or getattr(self, "subspace_alpha", 0) != 0
        )
        return self.output == "completed" and not (any(given) or uses_paper_settings)

    def _can_grow(self) -> bool:
        """Whether a stream may add components. Only the default update shrinks unneeded ones."""
        is_automatic = isinstance(self.n_components, str) and isinstance(self.init, str)
        has_safeguards = getattr(self, "damping", None) != 0 and isinstance(self.alpha, str)
        is_damped = isinstance(getattr(self, "delta", "auto"), str)
        return is_automatic and has_safeguards and is_damped and not self._steady

    def _settings(self) -> Settings:
        return Settings(
            center=bool(self.center),
            scale=self._uses_scaling(),
            alpha=number(self.alpha),
            l1=self.penalty == "l1",
            huber=self.loss == "huber",
            per_feature=self.noise == "per_feature",
            per_row=self.noise == "per_row",
            steady=self._steady,
            lasting=self.output == "coefficients" and not self._steady,
            grows=self._can_grow(),
            stable=self.axes == "stable",
            whiten=bool(self.whiten),
            n_threads=count_threads(self.n_jobs),
            **self._update_settings(),
        )

    def _begin(self, X: Any) -> tuple[Settings, Data]:
        """Read the first data, and record its column names. Call under `unchanged_on_error`."""
        self._validate_params()
        settings = self._settings()
        data = read(
            X,
            self.missing_values,
            allow_complex=self.allow_complex,
            as_complex=self.allow_complex and np.iscomplexobj(self.init),
            n_threads=settings.n_threads,
        )
        record_labels(self, data)
        if self.output == "completed":
            warn_if_mostly_unstored(data)
        return settings, data

    def _adopt(self, state: State, settings: Settings, dtype: np.dtype) -> None:
        """Make `state` the fitted model."""
        self._tracker = Tracker(state, settings)
        self._tracker.parameters = _parameter_getter(type(self))(vars(self))
        self._dtype = dtype
        self.n_components_ = state.n_components

    def _follow_parameters(self, learning: bool) -> None:
        """Apply the parameters that were set since the last call.

        Validation is slow, so it is skipped if none has changed.
        """
        tracker, parameters = self._tracker, _parameter_getter(type(self))(vars(self))
        if are_same(parameters, tracker.parameters):
            return
        self._validate_params()
        settings, old = self._settings(), tracker.settings
        changed = {
            "n_components": isinstance(self.n_components, Integral)
            and self.n_components != self.n_components_,
            "center": settings.center != old.center,
            "scale": self.scale not in ("auto", old.scale),
            "variant": settings.method != old.method,
        }
        names = [name for name in changed if changed[name]]
        if names and learning:
            raise ValueError(
                f"{' and '.join(names)} cannot change in mid-stream, that is, once the model is "
                "fitted. Restore the old value, or call fit to start a new model."
            )
        fixed = {name: getattr(old, name) for name in ("center", "scale", "method", "lasting")}
        settings = replace(settings, **fixed)
        if settings.whiten != old.whiten:
            tracker.state.tally["aligned"] = 0
        if settings != old:
            tracker = self._tracker = Tracker(tracker.state, settings)
        tracker.parameters = () if names else parameters

    def _read(self, X: Any, learning: bool = False) -> Data:
        """Read more data for a fitted model."""
        if not hasattr(self, "_tracker"):
            check_is_fitted(self)
        # `parallel_config` may have changed. Checking is slow, so skip it for a small array.
        is_small = type(X) is np.ndarray and X.size < MIN_CELLS_PER_THREAD
        follows_config = self.n_jobs is None and not is_small
        if follows_config and count_threads(None) != self._tracker.settings.n_threads:
            self._tracker.parameters = ()
        self._follow_parameters(learning)
        data = read(
            X,
            self.missing_values,
            allow_complex=self.allow_complex,
            as_complex=self._dtype.kind == "c",
            n_threads=self._tracker.settings.n_threads,
            names=fitted_labels(self),
        )
        if (
            data.labels is not None
            or data.n_features != self.n_features_in_
            or hasattr(self, "feature_names_in_")
        ):
            check_labels(self, data)
        if self.output == "completed":
            warn_if_mostly_unstored(data)
        return data

    @property
    def _view(self) -> View:
        if not hasattr(self, "_tracker"):
            check_is_fitted(self)
        if self._tracker.settings.stable != (self.axes == "stable"):
            self._follow_parameters(learning=False)
        return self._tracker.view

    # scikit-learn's protocols

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_tracker")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_tracker" in state:
            tracker = state.pop("_tracker")
            state["_model"] = saving.save(tracker.state, tracker.settings, state.pop("_dtype"))
        return saving.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.upgraded_transformer(state)
        model = state.pop("_model", None)
        super().__setstate__(state)
        if model is not None:
            shape = state.get("n_components_"), state.get("n_features_in_")
            restored, settings, self._dtype = saving.restore(model, self._settings(), *shape)
            self._tracker = Tracker(restored, settings)
