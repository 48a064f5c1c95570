"""The review of a season: what its prices earned, and what its test showed."""
