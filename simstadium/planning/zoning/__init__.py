"""Choosing which sections share a price, together with the prices."""
