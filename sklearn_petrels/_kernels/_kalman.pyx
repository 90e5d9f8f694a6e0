"""The time-series kernels, for any processor."""

include "_kalman.pxi"
