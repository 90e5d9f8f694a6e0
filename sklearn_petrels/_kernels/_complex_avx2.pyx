"""The kernels for complex data, compiled with AVX2 and FMA on x86-64."""

include "complex.pxi"
include "subspace.pxi"
