"""Planning a fitted club's coming season."""
