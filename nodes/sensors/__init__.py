"""Sensors that are written as a step function for one node and one sample."""
