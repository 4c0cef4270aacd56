"""Finds out whether a picture is dithered, and how."""
