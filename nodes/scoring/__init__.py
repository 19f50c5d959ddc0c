"""Holding readings against labels."""
