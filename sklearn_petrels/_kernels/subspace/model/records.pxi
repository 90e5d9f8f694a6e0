# The data structures of the kernels. Most functions take these three:
#
#   Model* m     what has been learned, which persists from row to row
#   Row* row     the current row and its solution
#   Scratch* s   temporary space, whose contents are valid only within one function
#
# Names for the symbols of the PETRELS paper, which has M features and rank r:
#
#   basis         D: row m is conj(dₘ), then conj(offsetₘ), so that x̂ₘ = dot(row m, coef)
#   coef          the coefficients aₙ, then 1 for the offset (0 without centring)
#   correlations  the upper triangles of the Rₘ, or of one shared R; for GROUSE, ∂U/∂step
#   index, value  the observed features Ωₙ, and their values
#   discount      the discount factor λ
#   ridge         the penalty μ on the basis
#
# Quantities that are not in the paper:
#
#   scale         the unit of each feature: the basis and the coefficients describe x / scale
#   moments       the running mean of coef coefᴴ; its last column is the mean of aₙ
#   prior         C, the prior covariance of aₙ
#   posterior     (D_Ωᴴ D_Ω + penalty)⁻¹; times the noise variance σ², it is S, the posterior
#                 covariance of aₙ
#   scatter       the running mean of conj(y yᴴ), for the output y = aₙ + Dᴴ eₙ of `transform`
#   signs         approximate eigenvectors of C, as rows; they fix the signs of the principal axes
#   lagged        the recent mean of the basis, which shows the direction in which it is moving
#
# Terms:
#
#   to solve a row  to find its coefficients and residuals, for a fixed basis
#   window          the number of rows that a discount factor remembers, 1 / (1 - λ)
#   sweep, T        the number of rows in which a feature is observed, on average, once for each
#                   of its unknowns (its r loadings and its offset)
#   unseen feature  a feature that has never been observed, and so has no offset yet
#   energy          a mean square, or a sum of squares, about the offsets
#   lasting         a setting: the automatic window is tuned to estimate the subspace for many
#                   rows ahead; without it, the window is tuned to impute the next row
#   fence, limit    two thresholds for outliers; see model/loss.pxi

cdef enum Method:  # `Method` and `Step` are numbered as in _model/settings.py
    PETRELS, SIMPLIFIED, PAST, OPAST, GROUSE

cdef enum Step:
    GREEDY, CONSTANT, DIMINISHING, ADAPTIVE

cdef enum:
    STORED_ENTRIES = 16  # the first entries of a column, for a robust start; a power of two
    PANEL = 64  # rows of the basis that are processed together, so as to stay in the L1 cache


cdef struct Settings:
    Method method
    bint center
    bint scale
    bint learns_alpha  # alpha="auto": the penalty on the coefficients is σ² C⁻¹
    double alpha       # the penalty otherwise
    bint l1            # penalty="l1"
    bint huber         # loss="huber"
    bint per_feature   # noise="per_feature"
    bint per_row       # noise="per_row"
    double damping
    Step step
    bint has_step_size
    double step_size
    bint steady        # the automatic window is at least `scheduled_window`
    bint lasting       # output="coefficients", unless `steady`; see the terms above


# Python reads the next three records by field name, through the dtypes below, and saved models
# contain those names. All fields must be doubles.

cdef struct Feature:  # the discount is applied lazily, when the feature is next observed
    double stamp    # `tally.growth` when it was last observed
    double count    # discounted number of observations
    double noise    # their mean squared error
    double ridge    # the μ at the last update of its row of the basis
    double energy   # its mean square about the offset; zero until it dominates a component
    double waiting  # the number of its gradients that are summed in `pending`
    double seen     # the row of its last entry, not counting empty rows; 0 until it is in `lagged`
    double previous, previous_imaginary  # that entry minus its mean; only with `lasting`


cdef struct Column:  # a stream's statistics of one feature alone, in the data's units
    double count                 # the number of its entries, up to COLUMN_WINDOW
    double mean, mean_imaginary
    double variance
    double gauge                 # scale² / variance, as a batch fit chose it; zero means one
    # Running means, for an entry x and its leave-one-out prediction p, both minus `mean`:
    double agreement             # x p
    double spread                # p²
    double error                 # (x - p)²
    double baseline              # x²
    double largest               # the largest |x|² among its first entries; see stream/spikes.pxi
    # For the robust loss in model/loss.pxi. A batch fit sets only `fence`, `limit` and `mean`.
    double fence                 # a threshold on the squared distance from `mean`; zero for none
    double limit                 # a threshold on the squared residual; zero for none
    double kept                  # the number of its entries that have been written to `first`
    double run                   # 1 if its last entry was beyond the limit, or repeated the one before
    double last, last_imaginary  # its last entry
    double accepted, accepted_imaginary  # its last inlier


cdef struct Tally:  # the counters and scalar statistics of the whole model
    double steps               # rows learned from
    double skipped             # rows of weight zero
    double usual_weight        # the running mean of the sample weights
    double usual_precision     # the running mean of σ² / (the row's own noise variance)
    double contamination, tolerance  # of the robust loss; see stream/outliers.pxi
    double spike               # 1 + the column of a huge outlier, or zero; see stream/spikes.pxi
    double entries             # entries learned from
    double growth              # Π 1/λₙ, which is reset before it can overflow
    double weight              # discounted number of rows in `moments` and `energy`
    double energy              # mean square of an entry about its offset
    double noise               # σ²
    double freedom             # discounted degrees of freedom in `noise`
    double ridge               # the last μₙ
    double step                # the fraction of the greedy step, for GROUSE's adaptive rule
    double age                 # rows since the start, or since the subspace changed
    double surprises           # evidence that the subspace changed, from consecutive badly fitted rows
    double jumped              # 1 if a change of subspace was detected at the last row
    double variance_inflation  # a batch fit's predictive variances are multiplied by 1 + this
    double threshold_scale     # a batch fit's squared Huber threshold is multiplied by 1 + this
    double complete            # 1 while all features have had the same updates; see stream/complete.pxi
    double incomplete          # rows that had both observed and missing entries
    double fresh               # rows until the `Inverses` are recomputed
    double idle                # the number of last components that only pad a batch fit to its rank
    double borrows             # 1 if an unseen feature is imputed with the mean estimate of the others
    double unchecked           # entries since the basis was last checked for drift
    double aligned             # `age` when the stable axes were last stored; zero if that is due
    double oriented            # 1 if the user gave the initial basis, whose signs must then be kept
    # For the automatic discount factor, in stream/discount.pxi:
    double empty               # rows without entries
    double window              # in rows; zero until it has been adapted
    double gaps, gap_squares   # running means of each row's sum of gaps, and of squared gaps
    double span                # the window as a multiple of the typical gap; zero until there is a gap
    double correlation         # the lag-one autocorrelation of the entries; only with `lasting`


cdef record_type(dict positions):
    """Return a struct's dtype, given {field name: position}."""
    return np.dtype([(name, float) for name in sorted(positions, key=positions.get)])


# Read as a struct, the numbers 0, 1, 2, ... give the position of each field.
cdef bytes POSITIONS = np.arange(sizeof(Feature) + sizeof(Column) + sizeof(Tally), dtype=float).tobytes()
FEATURE = record_type((<Feature*> <char*> POSITIONS)[0])
COLUMN = record_type((<Column*> <char*> POSITIONS)[0])
TALLY = record_type((<Tally*> <char*> POSITIONS)[0])
FIRST_KEPT = STORED_ENTRIES


cdef double CHANGE_EVIDENCE = 10  # the value of `Tally.surprises` at which a change is detected


cdef struct Range:  # an interval or disc of estimates that need no shrinkage; see imputation.pxi
    scalar center
    double square  # of the radius; negative for none


cdef struct Inverses:  # matrices that are updated from one complete row to the next
    scalar* gram  # Dᴴ D; its first entry is zero if all four are out of date
    scalar* gram_inverse
    scalar* posterior
    scalar* gain  # (R + Q)⁻¹


cdef struct Model:
    Settings settings
    Py_ssize_t n_features, rank
    Py_ssize_t size      # rank, plus one with centring
    Py_ssize_t width     # padded length of a vector
    Py_ssize_t triangle  # padded length of a triangle

    # The arrays of a `State`.
    scalar* basis
    scalar* correlations  # NULL outside a stream
    scalar* pending       # summed gradients that wait for a solve; NULL unless solves are deferred
    scalar* lagged        # NULL unless the discount factor is automatic
    scalar* frame         # NULL outside a stream; see `report_coefficients`
    scalar* scatter       # NULL outside a stream
    scalar* signs         # NULL outside a stream
    Inverses inverses     # NULL outside a stream
    scalar* first         # each column's first entries; NULL unless a stream has the robust loss
    scalar* moments
    scalar* prior
    double* scale
    Feature* features
    Column* columns
    Tally* tally

    # Derived from those arrays, and not saved.
    scalar* precision        # C⁻¹
    Py_ssize_t n_unseen      # the number of unseen features
    Range* ranges            # NULL if no column has statistics
    Py_ssize_t n_warming_up  # a stream's columns with fewer than WARM_UP_ENTRIES
    Py_ssize_t n_monitored   # features whose `energy` is tracked; see stream/safeguards.pxi
    bint shares_counts       # only the first feature's stamp and count are up to date


cdef struct Entries:  # the observed entries of one row, in the data's units
    const int* index
    const scalar* value
    Py_ssize_t n


cdef struct Row:
    # Its n observed entries, in units of `scale`, without those of unseen features.
    Py_ssize_t n
    const int* index
    const scalar* value
    int* kept_index        # space for a copy, if they differ from the given entries
    scalar* kept_value
    int* inlier_index      # space for the given entries without the outliers
    scalar* inlier_value
    double* weight         # σ² / (the feature's noise variance)
    double* robust_weight  # each entry's weight under the robust loss
    Py_ssize_t n_outliers  # entries whose robust weight is zero
    double* squares        # space for 2 M numbers, to find medians in
    Py_ssize_t n_far       # entries that were beyond their fences
    double* discount       # Π λ since the feature was last observed
    int* sample            # the positions of a subset of the entries

    # Its noise and its weight.
    double noise            # its own noise variance / σ²
    double capped_noise     # a smoother estimate of that, at most one, for solving and weighting
    double relative_weight  # its sample weight / the mean one: its weight in running means
    double step_weight      # its sample weight / its noise: its weight in the update of the basis

    # Its normal equations, gram (a - center) = target, before the penalty.
    scalar* center  # the mean of aₙ
    scalar* gram
    scalar* target
    double energy   # its squared norm about the offsets

    # Their solution.
    scalar* coef
    scalar* posterior
    double uncertainty     # S = uncertainty × posterior
    scalar* outer          # coef coefᴴ + S
    scalar* residual
    double error, freedom  # the sum of squared residuals, and its degrees of freedom
    scalar* imputed        # a value for every feature, in a backward pass

    # For PAST, GROUSE and complete rows: the projection of the imputed row; see projection.pxi.
    bint projected               # the row is complete, and was solved by its projection
    scalar* projection           # y
    scalar* fitted               # W (y - center), for every feature
    scalar* projection_residual  # e, for every feature
    double projection_error      # ‖e‖²


cdef struct Part:  # one thread's part of a task, and its scratch space
    void (*task)(Part*) noexcept nogil
    Model* model
    Row* row
    void* args       # the task's other arguments
    Py_ssize_t start, stop
    PyThread_type_lock done
    double sum
    scalar* vectors  # five vectors
    scalar* matrix
    scalar* panel    # PANEL vectors, or a matrix
    pack* lanes      # the `Systems` of `solve_lanes`


cdef struct Scratch:
    scalar* vectors         # two vectors; unlike those of `parts`, they may be passed to a task
    scalar* triangles       # two triangles
    scalar* matrix
    double work_per_thread  # the fewest multiplications that are worth a thread
    int n_parts
    Part* parts             # the first is the calling thread's


cdef inline scalar* row_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    return m.basis + feature * m.width


cdef inline scalar offset_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    return conj(row_of(m, feature)[m.rank])


cdef inline bint is_unseen(const Model* m, Py_ssize_t feature) noexcept nogil:
    """Whether the feature has no offset yet, because it has never been observed."""
    return m.settings.center and m.features[feature].count == 0


cdef inline bint is_withheld(const Model* m, Py_ssize_t feature) noexcept nogil:
    """Whether a robust stream ignores the column for now: it has too few entries to detect outliers."""
    cdef const Column* c = m.columns + feature
    return m.first != NULL and c.kept < STORED_ENTRIES and (c.kept > 0 or c.count == 0)


cdef inline bint is_weighted(const Model* m) noexcept nogil:
    return m.settings.huber or m.settings.per_feature or m.settings.per_row


cdef inline bint rotates_basis(const Model* m) noexcept nogil:
    """Whether each step is a rank-one change of the whole basis, which is taken to be orthonormal."""
    return m.settings.method == PAST or m.settings.method == OPAST or m.settings.method == GROUSE


cdef inline void invalidate_inverses(Model* m) noexcept nogil:
    """Call this when the basis changes in any way other than by a step on a complete row."""
    if m.inverses.gram:
        m.inverses.gram[0] = m.tally.fresh = 0


cdef double MIN_FEATURE_NOISE = 1e-24  # as a fraction of σ², so that weights stay finite


cdef inline double noise_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    cdef const Feature* f = m.features + feature
    if m.settings.per_feature and f.noise > 0:
        return max(f.noise, MIN_FEATURE_NOISE * m.tally.noise)
    return m.tally.noise


cdef inline void quadratic_form(
    const scalar* A, const scalar* d, Py_ssize_t n, scalar* spare, double* out, Py_ssize_t width
) noexcept nogil:
    multiply_inline(spare, A, d, n, width)
    out[0] = real(dot(d, spare, width))


cdef double quadratic(const Model* m, const scalar* A, Py_ssize_t feature, Part* part) noexcept nogil:
    """dₘᴴ A dₘ for a Hermitian A that is zero beyond the rank."""
    cdef double value = 0
    by_width(m.width, quadratic_form, A, row_of(m, feature), m.rank, part.vectors, &value)
    return max(0, value)
