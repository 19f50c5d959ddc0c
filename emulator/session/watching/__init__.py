"""Timing the answers of the user's back end, in a process of its own."""
