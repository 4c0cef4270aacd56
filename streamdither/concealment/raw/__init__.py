"""Guided repair of blocks of raw pixels."""
