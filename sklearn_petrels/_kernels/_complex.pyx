"""The kernels for complex data, on any processor."""

include "complex.pxi"
include "subspace.pxi"
