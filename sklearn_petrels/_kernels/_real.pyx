"""The kernels for real data, on any processor."""

include "real.pxi"
include "subspace.pxi"
