"""Choosing features, fitting classifiers and scoring designs, for any sensor."""
