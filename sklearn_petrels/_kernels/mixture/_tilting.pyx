# Exponential tilting: weights w on points t become w exp(a t + b t²), normalised.
#
# Of all distributions with mean 0 and variance v, this one is nearest to w in relative entropy.
# (a, b) minimise the convex function log Σ w exp(a t + b t²) − b v. The constraint b ≤ 0
# accepts a smaller variance if only weight on the farthest points could reach v.

from libc.math cimport INFINITY, exp, log

cdef enum:
    MAX_STEPS = 40
    MAX_HALVINGS = 40
cdef double TOLERANCE = 1e-7  # of Newton's decrement


cdef double tilted(
    const double* t, const double* w, Py_ssize_t n, double a, double b, double* out
) noexcept nogil:
    """Write the tilted weights, and return the logarithm of their normalising constant."""
    cdef Py_ssize_t k
    cdef double top = -INFINITY, normaliser = 0
    for k in range(n):
        out[k] = (a + b * t[k]) * t[k] if w[k] > 0 else -INFINITY
        top = max(top, out[k])
    for k in range(n):
        out[k] = w[k] * exp(out[k] - top) if out[k] > top - 700 else 0
        normaliser += out[k]
    for k in range(n):
        out[k] /= normaliser
    return top + log(normaliser)


cdef void solve(const double* t, const double* w, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t k, _, nearest = 0
    cdef double below = -INFINITY, above = INFINITY, a = 0, b = 0, v, loss, trial, size
    cdef double m1, m2, x, y, xx, xy, yy, da, db
    for k in range(n):
        if w[k] > 0 and t[k] < 0 and t[k] > below:
            below, nearest = t[k], k
        elif w[k] > 0 and 0 <= t[k] < above:
            above, nearest = t[k], k
    if below == -INFINITY or above == INFINITY:  # no weights have this mean
        for k in range(n):
            out[k] = k == nearest
        return
    # The two nearest points give the smallest possible variance.
    v = max(1, -1.01 * below * above)
    if tilted(t, w, n, 0, -0.5 / v, out) + 0.5 < 0:
        b = -0.5 / v
    loss = tilted(t, w, n, a, b, out) - b * v
    for _ in range(MAX_STEPS):
        m1 = m2 = xx = xy = yy = 0
        for k in range(n):
            m1, m2 = m1 + out[k] * t[k], m2 + out[k] * t[k] * t[k]
        for k in range(n):
            x, y = t[k] - m1, t[k] * t[k] - m2
            xx, xy, yy = xx + out[k] * x * x, xy + out[k] * x * y, yy + out[k] * y * y
        xx, yy = xx * (1 + 1e-9) + 1e-9, yy * (1 + 1e-9) + 1e-9
        db = min((xy * m1 - xx * (m2 - v)) / (xx * yy - xy * xy), -b)
        da = -(m1 + xy * db) / xx
        if not -(da * m1 + db * (m2 - v)) > TOLERANCE:
            return
        size = 1
        for k in range(MAX_HALVINGS):
            trial = tilted(t, w, n, a + size * da, b + size * db, out) - (b + size * db) * v
            if trial < loss:
                break
            size /= 2
        a, b, loss = a + size * da, b + size * db, trial


def tilt(const double[:, ::1] points, const double[:, ::1] weights, double[:, ::1] out):
    """Tilt each row's weights so that its points have mean 0 and variance 1, as far as possible.

    Each row of `weights` must add up to one.
    """
    cdef Py_ssize_t i
    with nogil:
        for i in range(points.shape[0]):
            solve(&points[i, 0], &weights[i, 0], points.shape[1], &out[i, 0])
