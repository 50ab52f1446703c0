"""Bundled cases and drivers."""
