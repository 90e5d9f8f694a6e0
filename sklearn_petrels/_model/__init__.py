"""The subspace model: its `Settings`, its arrays (`State`), and its fitted attributes (`View`)."""

from .settings import Method, Settings, Step
from .state import State
from .view import View
