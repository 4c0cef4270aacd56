"""Concealment is tested on what the real carriers deliver."""

from tests.carriers.conftest import link, scene

__all__ = ["link", "scene"]
