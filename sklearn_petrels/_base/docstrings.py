"""The parts of the class docstrings that the three transformers share."""

from typing import TypeVar

T = TypeVar("T", bound=type)

PARTS = {
    "n_components": """\
n_components : int, float, "auto" or None, default="auto"
    Number of components, which is the rank of the subspace.

    - An int is the number itself. Too large a number does no harm to ``fit``.
    - A float in (0, 1) is the fraction of the variance that ``fit`` must explain, as in PCA.
    - None means ``min(n_samples, n_features)`` in ``fit``, and ``n_features`` in a new stream.
    - With "auto", ``fit`` keeps the components that are stronger than the noise: up to 50, or
      more with ``output="completed"`` on a dense matrix.

    With "auto", ``partial_fit`` and ``track`` start from the rank that ``fit`` found. Without a
    ``fit``, they start from 15, or from half the number of features if that is less. They add
    components when the data needs them, up to 50. The added components are used for imputing,
    but the shapes of ``components_`` and of the output of ``transform`` do not change.""",
    "discount_factor": """\
discount_factor : float in (0, 1], callable or "auto", default="auto"
    The forgetting factor λ. Each new row multiplies the weight of all earlier rows by λ, so the
    model reflects a window of about 1 / (1 - λ) rows. A callable takes the row number
    n = 1, 2, ... and returns λ.

    "auto" adapts λ to the stream: the window is long while the subspace is constant, and short
    while it changes. With ``output="coefficients"``, λ is chosen to estimate the subspace of
    future rows. With ``output="completed"``, it is chosen to impute the next row.

    With "auto" or 1, ``fit`` uses the batch solver by default; see ``solver``.""",
    "discount_factor_": """\
discount_factor_ : float
    The current forgetting factor λ. It is 1 after a batch ``fit``.""",
    "parameters": """\
output : {"coefficients", "completed"}, default="coefficients"
    What ``transform`` returns. "coefficients" gives the coordinates of each row in the subspace,
    like PCA's scores. "completed" gives X with its missing values imputed, like an imputer.
axes : {"principal", "stable"}, default="principal"
    How the components are oriented within the subspace. "principal" axes are sorted by variance,
    so they can swap and rotate during a stream. "stable" axes are the principal axes after a
    batch ``fit``, and then rotate only as much as the subspace does. Use "stable" if a downstream
    model needs the coefficients to keep their meaning.
center : bool, default=True
    Whether to learn the mean of each feature along with the subspace.
scale : bool or "auto", default="auto"
    Whether to make the model independent of the units of the columns. If True, multiplying a
    column by a number multiplies its imputed values and their standard deviations by that
    number, and does not affect the other columns.

    The coefficients, components and variances are still given in the units of the data, unlike
    with R's ``scale=TRUE``. To get those of standardised columns, put a ``StandardScaler``
    before the estimator in a Pipeline.

    "auto" means True if ``output="completed"`` when fitting starts, unless you set a parameter
    that depends on the units of the data, such as ``alpha``.
whiten : bool, default=False
    Whether ``transform`` returns uncorrelated coefficients with unit variance. With
    ``axes="stable"``, whitening changes the coefficients as little as possible.
alpha : float or "auto", default="auto"
    Regularisation strength for the coefficients of a row. 0 gives ordinary least squares. "auto"
    shrinks each coefficient according to its variance and the noise variance, which are both
    learned. A batch ``fit`` always learns the subspace as with "auto"; a number then applies
    only to the rows that are passed afterwards.
penalty : {"l2", "l1"}, default="l2"
    The penalty on the coefficients of a row. "l2" is the squared norm (ridge). "l1" is the sum of
    absolute values (lasso), which gives sparse coefficients.
noise : {"shared", "per_feature", "per_row"}, default="shared"
    The noise model. "shared" has one noise variance for all entries. "per_feature" learns one for
    each feature, and gives noisy features less weight. "per_row" estimates one for each row from
    its residuals, and gives noisy rows less weight.
loss : {"squared", "huber"}, default="squared"
    The loss on the residuals. "huber" is robust to outliers. It is the Huber loss with a cutoff:
    moderate outliers get less weight, and gross outliers are treated as missing. It tolerates
    about 30% of outliers. With "huber", a stream starts to learn from a column only after the
    first 16 observed values of that column.
missing_values : float, "unstored" or list of those, default=np.nan
    The placeholder for missing values. NaN, None, nulls and masked entries are always missing.
    The entries that a sparse matrix does not store are observed zeros, unless this parameter is
    "unstored" or 0, or a list that contains either.
allow_complex : bool, default=False
    Whether to accept complex data.
solver : {"auto", "batch", "stream"}, default="auto"
    The algorithm that ``fit`` uses.

    - "batch" is probabilistic PCA of the observed entries, and is the same for all three
      transformers. It starts at a low rank, and adds components while it finds any in the
      residuals. The order of the rows does not matter. The forgetting factor or step size
      applies only to later calls of ``partial_fit`` and ``track``.
    - "stream" runs the estimator's own online update over the rows, in repeated passes.
    - "auto" means "batch", unless ``discount_factor`` is neither "auto" nor 1, or ``step`` is
      not "adaptive", or the update has no damping and ``discount_factor=1``.
init : {"auto", "random"} or array of shape (n_components, n_features), default="auto"
    The initial basis. With "auto", the batch solver computes it from the data, and a stream
    starts from a random basis.
max_iter : int, default=200
    Maximum number of passes over the data in ``fit``.
tol : float, default=1e-3
    Tolerance for stopping ``fit``. The batch solver stops when a pass changes the estimated
    entries by less than ``tol`` times the noise variance. If it fits a full covariance matrix,
    it stops when the mean squared log ratio of the new matrix to the old is below ``tol``. The
    stream solver stops when the relative change of the noise variance is below ``tol``.
shuffle : bool, default=False
    Whether to shuffle the rows before each pass of ``fit``. Ignored by the batch solver.
random_state : int, RandomState instance or None, default=None
    Controls the random initialisation and the shuffling. Pass an int for reproducible results.
n_jobs : int or None, default=None
    Number of threads. -1 means one for each core. None means 1, unless in a
    ``joblib.parallel_config`` context.
verbose : int, default=0
    Whether to print progress messages.""",
    "attributes": """\
components_ : ndarray of shape (n_components_, n_features)
    Orthonormal rows that span the subspace; see ``axes``. Their signs do not flip during a
    stream. Like the other fitted arrays, this one is read-only. Copy it to modify it, or pass
    your own basis as ``init``.
mean_ : ndarray of shape (n_features,)
    The estimated mean of each feature. It is zero with ``center=False``.
explained_variance_ : ndarray of shape (n_components_,)
    The variance explained by each component.
explained_variance_ratio_ : ndarray of shape (n_components_,)
    The fraction of the total variance explained by each component.
singular_values_ : ndarray of shape (n_components_,)
    The singular value of each component, as in PCA: the norm of its coefficients over all rows.
    In a stream, the rows are weighted by the forgetting factor.
noise_variance_ : float or ndarray of shape (n_features,)
    The variance of an entry that the subspace does not explain. It is an array with
    ``noise="per_feature"``, and the mean over the rows with ``noise="per_row"``.
n_components_ : int
    Number of rows of ``components_``.
effective_rank_ : int
    Number of components that are currently stronger than the noise. In a stream with
    ``n_components="auto"``, it can exceed ``n_components_``.
solver_ : {"batch", "stream"}
    The solver that ``fit`` used, or "stream" if ``partial_fit`` or ``track`` started the model.
n_iter_ : int
    Number of passes that ``fit`` made, or 1 if ``partial_fit`` or ``track`` started the model.
n_samples_seen_ : int
    Number of rows seen since the model was started. The passes of ``fit`` count each row once.
n_features_in_ : int
    Number of features seen during fitting.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Names of the features seen during fitting. Defined only if X has column names that are all
    strings.""",
}


def with_shared_parts(cls: T) -> T:
    """Replace each line ``{name}`` of the class docstring with ``PARTS[name]``."""
    lines = []
    for line in (cls.__doc__ or "").splitlines():
        indent, brace, name = line.removesuffix("}").partition("{")
        shared = brace and not indent.strip()
        lines += [indent + text for text in PARTS[name].splitlines()] if shared else [line]
    cls.__doc__ = "\n".join(lines)
    return cls
