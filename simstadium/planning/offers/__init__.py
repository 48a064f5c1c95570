"""A new plan or price type, added to a scenario and compared with the scenario without it."""
