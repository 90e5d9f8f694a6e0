"""One subspace: its settings, its arrays, and how users see it."""

from .settings import Method, Settings, Step
from .state import State
from .view import View
