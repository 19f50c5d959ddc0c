"""Forwards the names that release 0.1.0 had here. They live in `nodes.parts.kinds`."""

from nodes.parts.kinds import *  # noqa: F403
