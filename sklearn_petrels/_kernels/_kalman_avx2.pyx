"""The time-series kernels, compiled with AVX2 and FMA on x86-64."""

include "_kalman.pxi"
