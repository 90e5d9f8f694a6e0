# The kernels of one subspace, written once on the types `scalar` and `pack`.
# Each file uses only those above it.

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport WAIT_LOCK, PyThread_allocate_lock, PyThread_free_lock, PyThread_type_lock
from cpython.pythread cimport PyThread_acquire_lock, PyThread_release_lock
from libc.limits cimport UINT_MAX
from libc.math cimport INFINITY, NAN, atan, atan2, cos, exp, fabs, isfinite, log, pow, sin, sqrt
from libc.string cimport memcpy, memset

import numpy as np

include "vectors/algebra.pxi"
include "vectors/lanes.pxi"

# What a model is, and how it solves a row.
include "model/records.pxi"
include "model/threads.pxi"
include "model/moments.pxi"
include "model/coefficients.pxi"
include "model/imputation.pxi"
include "model/row.pxi"
include "model/loss.pxi"
include "model/kernel.pxi"

# The basis held still.
include "batch/prediction.pxi"
include "batch/scatter.pxi"
include "batch/batch.pxi"

# The basis moved by every row.
include "stream/statistics.pxi"
include "stream/spikes.pxi"
include "stream/columns.pxi"
include "stream/outliers.pxi"
include "stream/discount.pxi"
include "stream/features.pxi"
include "stream/projection.pxi"
include "stream/complete.pxi"
include "updates/petrels.pxi"
include "updates/past.pxi"
include "updates/grouse.pxi"
include "stream/safeguards.pxi"
include "stream/step.pxi"
include "stream/reports.pxi"
include "stream/stream.pxi"
