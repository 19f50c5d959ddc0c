"""Forwards the names that release 0.1.0 had here. They live in `nodes.signals.bank`."""

from nodes.signals.bank import *  # noqa: F403
