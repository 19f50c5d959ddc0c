"""Forwards the modules that release 0.1.0 had here."""
