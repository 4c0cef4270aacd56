"""Sweeps over a pipeline's options, and their results."""
