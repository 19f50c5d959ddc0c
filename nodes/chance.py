"""Forwards the names that release 0.1.0 had here. They live in `nodes.core.chance`."""

from nodes.core.chance import *  # noqa: F403
