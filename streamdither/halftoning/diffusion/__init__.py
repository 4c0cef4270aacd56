"""Error diffusion, to grey levels and to palettes."""
