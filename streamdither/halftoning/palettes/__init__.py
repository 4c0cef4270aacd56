"""Reading, choosing and matching palettes."""
