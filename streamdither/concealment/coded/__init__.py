"""Guided repair of H.264 macroblocks, inside the decoding loop."""
