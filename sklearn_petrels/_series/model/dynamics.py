"""The state-space model of one process: a level and a slope, observed with white noise.

The level s follows ``s[t] = φ₁ s[t-1] + φ₂ s[t-2] + slow[t] + fast[t] - fast[t-1]``. This family
includes an autoregression, a damped cycle, a random walk with or without an added autoregression,
and a local linear trend. Its five parameters are unconstrained: the inverse tanh of the two partial
autocorrelations, and the log standard deviations of the two shocks and of the noise.
"""

import numpy as np

from ..._input import Array

N_PARAMETERS, N_BELIEFS = 5, 5
PACK = 4  # processes are padded to a multiple of this, which suits every build
# Bounds on the parameters. Features have unit variance, so they suit any data. They keep every
# variance far enough from zero, and close enough to the others, for double precision. At the upper
# bound, a level takes millions of steps to return to the mean.
LOWEST = np.array([-5.0, -5.0, -14.0, -12.0, -12.0])
HIGHEST = np.array([8.0, 3.0, 3.0, 3.0, 3.0])
MAX_PRIOR_VARIANCE = 100.0  # cap on the variance of a level before the first row

# Typical parameters, used as starting points and as centres of the prior.
WANDERING = np.array([3.5, -0.6, -2.8, -1.0, -1.0])  # a slow level plus a fast autoregression
SMOOTH = np.array([2.0, -0.7, -1.5, -3.0, -1.5])  # an autoregression of the second order
TRENDING = np.array([8.0, -4.0, -5.5, -1.5, -1.0])
RANDOM_WALK = np.array([8.0, 0.0, -2.0, -12.0, -12.0])


def padded(array: Array) -> Array:
    """Pad the last axis, which lists the processes, with zeros to a multiple of PACK."""
    *shape, n_processes = array.shape
    result = np.zeros((*shape, n_processes + -n_processes % PACK))
    result[..., :n_processes] = array
    return result


def state_space(parameters: Array) -> tuple[Array, Array]:
    """Return the dynamics in the kernel's form, and the stationary distribution as a prior."""
    parameters = padded(np.moveaxis(parameters, -1, 0))
    (first, second), (slow, fast, white) = np.tanh(parameters[:2]), np.exp(2 * parameters[2:])
    pull, damping = (1 - first) * (1 - second), first * (1 - second) - 1
    shocks = [slow * damping**k + fast * (damping - 1) ** k for k in range(3)]
    divisor = (1 + first) * (1 - second**2)
    level = (slow / (1 - first) + 2 * fast) / divisor
    change = (slow + fast * (3 - first + second * (1 + first))) / divisor  # half its variance
    kept, zero = np.minimum(MAX_PRIOR_VARIANCE / level, 1), np.zeros_like(level)
    slope = np.maximum(2 * change - shocks[0], 0)
    beliefs = zero, zero, kept * level, -np.sqrt(kept) * change, slope
    return np.stack([pull, damping, *shocks, white], -2), np.stack(beliefs, -2)
