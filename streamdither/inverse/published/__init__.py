"""The inverse halftoning methods of the literature, one module each."""
