"""Conditional Gaussians, on processors with AVX2 and FMA."""

include "gaussian.pxi"
