"""Forwards the names that release 0.1.0 had here. They live in `nodes.parts.compression`."""

from nodes.parts.compression import *  # noqa: F403
