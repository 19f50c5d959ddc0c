"""Choosing features, fitting classifiers and scoring designs."""
