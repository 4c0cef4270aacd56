"""Forward error correction: GF(256), Reed-Solomon, and a sliding-window code."""
