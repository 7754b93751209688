"""Builds and controls an emulated PC that runs Debian and has no network."""
