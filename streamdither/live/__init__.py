"""Cameras, the window and the preview."""
