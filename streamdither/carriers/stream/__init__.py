"""The `stream` carrier: a dithered copy and FEC in the SEI units of standard H.264."""
