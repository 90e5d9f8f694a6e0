"""Choose the dtype of results."""

import numpy as np

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
COMPLEX64, COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
EXACT = 2**53  # a float64 holds every integer up to this one exactly


def result_type(dtype: np.dtype, is_complex: bool) -> np.dtype:
    if dtype == FLOAT32 or dtype == COMPLEX64:  # noqa: SIM109, quicker than `in`
        return COMPLEX64 if is_complex else FLOAT32
    return COMPLEX128 if is_complex else FLOAT64
