"""The kernels for real data."""

include "vectors/real.pxi"
include "subspace.pxi"
