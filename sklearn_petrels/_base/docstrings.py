"""The parts of their docstrings that the three estimators share."""

from typing import TypeVar

T = TypeVar("T", bound=type)

PARTS = {
    "n_components": """\
n_components : int, float, "auto" or None, default="auto"
    The rank; too high a one does no harm to ``fit``. A float in (0, 1) is the share of the
    variance that ``fit`` must explain, as in PCA. None is min(n_samples, n_features) in ``fit``,
    and n_features in a new stream. With "auto", ``fit`` keeps the components
    that stand out from the noise: up to 50, or more for ``output="completed"`` on a dense
    matrix. A stream starts from that, or else from 15, or half the number of features if that is
    less. It gains components when the rows need them, up to 50. Imputed values use them all,
    while ``components_`` and ``transform`` keep the width that they began with.""",
    "discount_factor": """\
discount_factor : float in (0, 1], callable or "auto", default="auto"
    λ: each row makes all earlier ones count λ times less, so the memory is about
    1 / (1 - λ) rows. A callable gives λ for row n = 1, 2, ... With "auto", a stream
    learns its memory: long while the subspace is still, and short while it moves. For
    ``output="coefficients"`` that memory suits the subspace of the rows to come, and for
    "completed" the next row's missing values. With "auto" or 1, a default ``fit`` is a batch
    fit; see ``solver``.""",
    "discount_factor_": """\
discount_factor_ : float
    The λ now in force; 1 after a batch ``fit``.""",
    "parameters": """\
output : {"coefficients", "completed"}, default="coefficients"
    What ``transform`` returns. "completed" makes the estimator an imputer.
axes : {"principal", "stable"}, default="principal"
    The axes within the subspace. "principal" ones are in order of variance, so in a stream they
    can swap and rotate. "stable" ones are principal after a batch ``fit``, and then rotate only as
    far as the subspace does, so that the coefficients keep their meaning for a downstream model.
center : bool, default=True
    Whether to learn an offset for each feature along with the subspace.
scale : bool or "auto", default="auto"
    Whether the columns' units do not matter: multiplying a column by a number then
    multiplies its fills and deviations by it, and changes no others. Scores (the result of
    ``transform``), components and variances stay in the data's units, unlike with R's
    ``scale=TRUE``. For those of standardised columns, put a ``StandardScaler`` before the
    estimator in a Pipeline. "auto" is True if ``output="completed"`` when learning begins,
    unless a parameter in the data's units, such as ``alpha``, is given.
whiten : bool, default=False
    Whether ``transform`` gives uncorrelated coefficients of unit variance. With stable axes,
    it moves them as little as it can for that.
alpha : float or "auto", default="auto"
    The weight of the penalty on a row's coefficients; 0 is plain least squares. "auto"
    shrinks each coefficient according to its variance and the noise, both learned. A batch
    ``fit`` always learns the subspace that way, and this applies to the rows given afterwards.
penalty : {"l2", "l1"}, default="l2"
    The squared norm, or the sum of magnitudes, which gives sparse coefficients.
noise : {"shared", "per_feature", "per_row"}, default="shared"
    "per_feature" learns a noise level for each feature and weights by it. "per_row" estimates
    each row's level from its residual, and learns more from the quiet rows.
loss : {"squared", "huber"}, default="squared"
    "huber" is Huber's loss with a cutoff: gross outliers get no weight at all, as if they were
    missing, and moderate ones get less. It withstands about 30% of outliers. A stream then
    learns from a column only after its first 16 entries.
missing_values : float, "unstored" or list of those, default=np.nan
    What marks a hole, besides NaN, None, nulls and masked entries. What a sparse
    matrix does not store is zero, unless this is or holds "unstored" or 0.
allow_complex : bool, default=False
    Whether to accept complex data.
solver : {"auto", "batch", "stream"}, default="auto"
    What ``fit`` does. "batch" treats X as one matrix, whatever the order of its rows, and is
    the same for all three estimators: probabilistic PCA, which starts at a low rank and adds
    components while the residuals hold any. A discount or a step then applies to later rows
    only. "stream" runs the estimator's own update over the rows, pass after pass. "auto" is
    "stream" if the parameters ask to forget, by a ``discount_factor`` other than "auto" or 1
    or a ``step`` other than "adaptive", or for an update without damping at λ = 1.
init : {"auto", "random"} or array of shape (n_components, n_features), default="auto"
    The first basis. With "auto", a batch fit takes it from the data, and a stream at random.
max_iter : int, default=200
    The most passes that ``fit`` makes.
tol : float, default=1e-3
    ``fit`` stops once a pass changes the model by less than this: in a batch fit, the estimates
    by this share of the noise variance, or a whole covariance by this mean squared log ratio;
    in a stream, the noise variance by this share.
shuffle : bool, default=False
    Whether each pass of ``fit`` takes the rows in a new random order. A batch fit
    does not depend on the order, and ignores this.
random_state : int, RandomState instance or None, default=None
    Seeds the start and the shuffling.
n_jobs : int or None, default=None
    The number of threads; -1 is one for each core.
verbose : int, default=0
    Whether to print progress.""",
    "attributes": """\
components_ : ndarray of shape (n_components_, n_features)
    Orthonormal rows that span the subspace; see ``axes``. A stream keeps their signs. Like the
    other arrays, it is read-only: copy it to change it, or pass a basis as ``init``.
mean_ : ndarray of shape (n_features,)
    The offset of each feature; zero with ``center=False``.
explained_variance_ : ndarray of shape (n_components_,)
    The variance along each component.
explained_variance_ratio_ : ndarray of shape (n_components_,)
    Each component's share of the total variance.
singular_values_ : ndarray of shape (n_components_,)
    The length of each component's coefficients over the rows in memory, as in PCA.
noise_variance_ : float or ndarray of shape (n_features,)
    The variance of an entry about the subspace; an array with ``noise="per_feature"``, and
    the mean over the rows with "per_row".
n_components_ : int
    The number of rows of ``components_``.
effective_rank_ : int
    How many components now stand out from the noise. In a stream with
    ``n_components="auto"`` that can be more than ``n_components_``.
solver_ : {"batch", "stream"}
    What ``fit`` did; "stream" if ``partial_fit`` or ``track`` began the model.
n_iter_ : int
    The passes that ``fit`` made; 1 for a stream.
n_samples_seen_ : int
    The rows given since the start, each counted once.
n_features_in_ : int
    The number of features.
feature_names_in_ : ndarray of shape (n_features_in_,)
    The column names, if X had them and all were strings.""",
}


def with_shared_parts(cls: T) -> T:
    """Replace each line of the class docstring that is a part's name in braces."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        indent, brace, name = line.removesuffix("}").partition("{")
        shared = brace and not indent.strip()
        lines += [indent + text for text in PARTS[name].splitlines()] if shared else [line]
    cls.__doc__ = "\n".join(lines)
    return cls
