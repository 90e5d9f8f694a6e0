# The kernels of the subspace model x ≈ D a + offset. The code is written once, for the types
# `scalar` (a number) and `pack` (a SIMD register of numbers). _real.pyx and _complex.pyx compile it
# for real and for complex data.
#
# To follow one row through PETRELS, GROUSE or PAST, read in this order:
#
#   model/records.pxi   the data structures, the paper's symbols and the terms used here
#   stream/stream.pxi   `learn_from` finds the row's coefficients and writes the outputs
#   stream/step.pxi     `take_step` chooses the update
#   updates/            `update_petrels`, `update_grouse` and `update_past`, with their equations
#
# tests/reference.py has the same updates in plain NumPy.
#
# Each file uses only the files that are included before it. A loop over `range(n if condition else
# 0)` runs only if the condition holds.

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

# The model, and how to find the coefficients of one row.
include "model/records.pxi"
include "model/threads.pxi"
include "model/moments.pxi"
include "model/coefficients.pxi"
include "model/imputation.pxi"
include "model/row.pxi"
include "model/loss.pxi"
include "model/kernel.pxi"

# Batch computations, in which the basis is fixed.
include "batch/prediction.pxi"
include "batch/scatter.pxi"
include "batch/batch.pxi"

# Streaming, in which every row updates the basis.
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
