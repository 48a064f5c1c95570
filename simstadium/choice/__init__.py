"""Discrete choice, with no knowledge of stadiums."""
