"""Planning a price test: its design, what it costs, and what its lesson is worth."""
