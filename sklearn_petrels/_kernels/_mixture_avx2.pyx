"""The kernels for mixtures, compiled with AVX2 and FMA on x86-64."""

include "mixture.pxi"
