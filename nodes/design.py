"""Forwards the names that release 0.1.0 had here. They live in `nodes.parts.design`."""

from nodes.parts.design import *  # noqa: F403
