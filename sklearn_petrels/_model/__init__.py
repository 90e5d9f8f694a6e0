"""One subspace: its settings, its arrays, how it learns from a stream and how users see it."""

from .settings import Method, Settings, Step
from .state import State
from .tracker import Tracker
from .view import View
