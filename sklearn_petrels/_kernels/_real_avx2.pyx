"""The kernels for real data, compiled with AVX2 and FMA on x86-64."""

include "real.pxi"
include "subspace.pxi"
