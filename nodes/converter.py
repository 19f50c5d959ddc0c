"""Forwards the names that release 0.1.0 had here. They live in `nodes.parts.converter`."""

from nodes.parts.converter import *  # noqa: F403
