"""Ordered dither, to grey levels and to palettes."""
