"""Kept for release 0.1.0, whose added sensors each have a module here."""
