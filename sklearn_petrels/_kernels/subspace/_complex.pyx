"""The kernels for complex data."""

include "vectors/complex.pxi"
include "subspace.pxi"
