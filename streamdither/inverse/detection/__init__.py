"""Finds out how a picture was dithered."""
