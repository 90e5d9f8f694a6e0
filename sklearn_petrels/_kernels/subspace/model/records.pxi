# What the kernels work on: the `Model` lasts, the `Row` is the one in hand, and nothing
# in a `Scratch` outlives the function that wrote it. In the paper's symbols:
#
#   basis        row m is conj(dₘ), then conj(offsetₘ), so that x̂ₘ = dot(row m, coef)
#   coef         aₙ, then 1 for the offset (0 without centring)
#   correlations the triangles of Rₘ; one shared R; or GROUSE's ∂U/∂step
#   index, value Ωₙ and the entries there
#
# and beyond the paper:
#
#   scale        each feature's unit: everything else describes x / scale
#   moments      the running mean of coef coefᴴ; its last column is the mean of aₙ
#   scatter      the running mean of conj(y yᴴ), for y = aₙ + Dᴴ eₙ: what `transform` would give
#   signs        roughly the eigenvectors of C, by rows: the principal axes take their signs
#   prior        C, the covariance that aₙ is shrunk by
#   lagged       the basis's recent mean, which shows the way that it is moving
#   posterior    (D_Ωᴴ D_Ω + penalty)⁻¹; times the noise it is S, the covariance of aₙ

cdef enum Method:  # these two are numbered as in _model/settings.py
    PETRELS, SIMPLIFIED, PAST, OPAST, GROUSE

cdef enum Step:
    GREEDY, CONSTANT, DIMINISHING, ADAPTIVE

cdef enum:
    KEPT = 16  # first entries of each column, for a robust start; a power of two
    PANEL = 64  # rows of the basis gathered at a time: they stay in the first-level cache


cdef struct Settings:
    Method method
    bint center
    bint scale
    bint learns_alpha     # the penalty is the noise over the prior
    double alpha          # if not
    bint l1
    bint huber
    bint per_feature
    bint per_row
    double damping
    Step step
    bint has_step_size
    double step_size
    bint steady           # the automatic memory is no shorter than the scheduled one
    bint lasting          # it suits the subspace of the rows to come, and not the next row alone


# Python reads these three records by name, through the dtypes below. They hold only doubles.

cdef struct Feature:  # discounted lazily, when the feature is next observed
    double stamp    # `growth` when last observed
    double count    # discounted number of observations
    double noise    # their mean squared error
    double ridge    # the μ that its row of the basis was solved with
    double energy   # its mean square about the offset; zero until it dominates a component
    double waiting  # its observations in `pending`
    double seen     # the row of its last entry, counting no empty ones; zero until it is in `lagged`
    double previous, previous_imaginary  # that entry less its mean, if the memory is `lasting`


cdef struct Column:  # a feature by itself, in the data's units, as a stream has seen it
    double count     # of its entries, up to COLUMN_MEMORY
    double mean, mean_imaginary
    double variance
    double gauge     # scale² over the variance, as a batch fit chose it; zero for one
    # Recent means, for an entry x and its left-out prediction p, both less `mean`:
    double agreement # x p
    double spread    # p²
    double error     # (x - p)²
    double baseline  # x²
    double largest   # |x|² among its first entries; see stream/spikes.pxi
    # For the robust loss, in model/loss.pxi. A batch fit sets the first two, and `mean`.
    double fence     # a squared distance from `mean`; zero for none
    double limit     # a squared residual; zero for none
    double kept      # of its entries in `first`
    double run       # 1 if its last entry was beyond the limit, or repeated the one before
    double last, last_imaginary
    double accepted, accepted_imaginary  # its last inlier


cdef struct Tally:
    double steps     # rows learned from
    double skipped   # rows of weight zero
    double usual_weight     # the running mean of the rows' weights
    double usual_precision  # and of their shared noise over their own
    double contamination, tolerance  # of the robust loss; see stream/outliers.pxi
    double spike     # one more than the column of an entry that has ruined a least-squares stream
    double entries   # entries learned from
    double growth    # Π 1/λₙ, rescaled now and then
    double weight    # discounted number of rows in `moments` and `energy`
    double energy    # mean square of an entry about its offset
    double noise     # σ²
    double freedom   # discounted degrees of freedom in `noise`
    double ridge     # the last μₙ
    double step      # the adaptive share of GROUSE's greedy step
    double age       # rows since the start, or since the subspace changed
    double surprises # evidence of a change, from rows in succession that fitted far worse than usual
    double jumped    # 1 if the last row was the one that showed a change
    double variance_inflation   # the share by which a batch fit found its predictive variances too small
    double threshold_scale  # the share by which a batch fit raised Huber's squared threshold
    double complete  # 1 while all features have had the same past; see stream/complete.pxi
    double incomplete  # rows with some of their entries
    double fresh     # rows until the `Inverses` are made afresh
    double idle      # the last components, which only make up the rank of a batch fit
    double borrows   # 1 if a feature that was never observed gets the mean estimate of the others
    double unchecked # entries since the basis was last checked for drift
    double aligned   # `age` when the stable axes were last remembered; zero if that is due
    double oriented  # 1 if the first basis was given, so that its signs mean something
    # Of the automatic discount:
    double empty     # rows without entries
    double window    # in rows; zero until it has been adapted
    double gaps, gap_squares  # means over rows, of the holes that came before their entries
    double span      # how many of those gaps the memory spans; zero until there is one
    double correlation  # of successive entries, if the memory is `lasting`


cdef record_type(dict places):
    """Return the dtype of a record in which each field holds its own place."""
    return np.dtype([(name, float) for name in sorted(places, key=places.get)])


cdef bytes PLACES = np.arange(sizeof(Feature) + sizeof(Column) + sizeof(Tally), dtype=float).tobytes()
FEATURE = record_type((<Feature*> <char*> PLACES)[0])
COLUMN = record_type((<Column*> <char*> PLACES)[0])
TALLY = record_type((<Tally*> <char*> PLACES)[0])
FIRST_KEPT = KEPT


cdef double SURPRISES = 10  # of `Tally.surprises`, which show that the subspace has changed


cdef struct Range:  # a disc of estimates that are sure to be fills as they are
    scalar center
    double square  # of the radius; negative for none


cdef struct Inverses:  # that are followed from one complete row to the next
    scalar* gram          # Dᴴ D; its first entry is zero if none of these is known
    scalar* gram_inverse
    scalar* posterior
    scalar* gain          # (R + Q)⁻¹


cdef struct Model:
    Settings settings
    Py_ssize_t n_features, rank
    Py_ssize_t size      # rank, plus one with centring
    Py_ssize_t width     # padded length of a vector
    Py_ssize_t triangle  # padded length of a triangle

    # The arrays of a `State`.
    scalar* basis
    scalar* correlations # NULL outside a stream
    scalar* pending      # gradients that await a solve; NULL unless they may
    scalar* lagged       # NULL unless the memory adapts
    scalar* frame        # NULL outside a stream; see `report_coefficients`
    scalar* scatter      # the same
    scalar* signs        # the same
    Inverses inverses    # the same
    scalar* first        # NULL outside a stream with the robust loss
    scalar* moments
    scalar* prior
    double* scale
    Feature* features
    Column* columns
    Tally* tally

    # Kept in step with them.
    scalar* precision    # of the prior
    Py_ssize_t n_unknown # features without an offset yet
    Range* ranges        # NULL if no column has a record
    Py_ssize_t n_young   # columns with fewer than FIRST_ENTRIES, in a stream
    Py_ssize_t n_watched # features with an `energy`
    bint counts_lag      # only the first feature's stamp and count are up to date


cdef struct Entries:  # of one row, in the data's units
    const int* index
    const scalar* value
    Py_ssize_t n


cdef struct Row:
    # Its n entries, in units of `scale`, without those of unknown features.
    Py_ssize_t n
    const int* index
    const scalar* value
    int* kept_index      # where they are copied, if they differ from those given
    scalar* kept_value
    int* inlier_index    # and where the given ones are, less the outliers
    scalar* inlier_value
    double* weight       # σ² over the feature's noise
    double* trust        # the robust loss's weight
    Py_ssize_t n_rejected  # entries whose trust is zero
    double* squares      # room for twice as many, to find a median in
    Py_ssize_t n_far     # entries that were beyond their fences
    double* discount     # Π λ since the feature was last observed
    int* sample          # the places of some of them

    # How much it counts.
    double noise         # its own, over σ²
    double level         # the same as it is solved and weighed by: at most one
    double share         # its sample weight over the usual one, which is its part in any mean
    double importance    # its sample weight over its noise, which is its part in the least squares

    # Its normal equations, for a - center.
    scalar* center       # the mean of aₙ
    scalar* gram
    scalar* target
    double energy        # its squared norm about the offsets

    # Their solution.
    scalar* coef
    scalar* posterior
    double uncertainty   # S = uncertainty × posterior
    scalar* outer        # coef coefᴴ + S
    scalar* residual
    double error, freedom
    scalar* imputed        # of every feature, in a pass backwards

    # For PAST, GROUSE and complete rows, its split by the basis once its holes are filled.
    bint projected       # it is complete, and was solved by that split
    scalar* projection   # y
    scalar* inside       # W (y - center), for every feature
    scalar* rejection    # e, for every feature
    double rejected      # ‖e‖²


cdef struct Part:  # one thread's share of a task, and its scratch space
    void (*task)(Part*) noexcept nogil
    Model* model
    Row* row
    void* given          # whatever else the task needs
    Py_ssize_t start, stop
    PyThread_type_lock done
    double sum
    scalar* vectors      # five
    scalar* matrix
    scalar* panel        # PANEL vectors, or a matrix
    pack* lanes          # the `Systems` of `solve_lanes`


cdef struct Scratch:
    scalar* vectors      # two; these, unlike those of `parts`, may be handed to a task
    scalar* triangles    # two
    scalar* matrix
    double work_per_thread  # multiplications
    int n_parts
    Part* parts          # the first is the calling thread's


cdef inline scalar* row_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    return m.basis + feature * m.width


cdef inline scalar offset_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    return conj(row_of(m, feature)[m.rank])


cdef inline bint is_unknown(const Model* m, Py_ssize_t feature) noexcept nogil:
    """Without a first observation there is no offset to measure a feature from."""
    return m.settings.center and m.features[feature].count == 0


cdef inline bint is_withheld(const Model* m, Py_ssize_t feature) noexcept nogil:
    """A robust stream does not learn from a column's first entries, which it cannot judge yet."""
    cdef const Column* c = m.columns + feature
    return m.first != NULL and c.kept < KEPT and (c.kept > 0 or c.count == 0)


cdef inline bint is_weighted(const Model* m) noexcept nogil:
    return m.settings.huber or m.settings.per_feature or m.settings.per_row


cdef inline bint is_rank_one(const Model* m) noexcept nogil:
    return m.settings.method == PAST or m.settings.method == OPAST or m.settings.method == GROUSE


cdef inline void forget_inverses(Model* m) noexcept nogil:
    """The basis has changed in some other way than by a step on a complete row."""
    if m.inverses.gram:
        m.inverses.gram[0] = m.tally.fresh = 0


cdef double LEAST_OWN_NOISE = 1e-24  # of the shared noise, so that weights stay finite


cdef inline double noise_of(const Model* m, Py_ssize_t feature) noexcept nogil:
    cdef const Feature* f = m.features + feature
    if m.settings.per_feature and f.noise > 0:
        return max(f.noise, LEAST_OWN_NOISE * m.tally.noise)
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
