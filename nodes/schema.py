"""Forwards the names that release 0.1.0 had here. They live in `nodes.core.schema`."""

from nodes.core.schema import *  # noqa: F403
