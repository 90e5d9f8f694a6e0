from ._kalman import *  # noqa: F403
