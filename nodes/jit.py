"""Forwards the names that release 0.1.0 had here. They live in `nodes.core.jit`."""

from nodes.core.jit import *  # noqa: F403
