"""What a sale teaches of demand, and what follows for the rest of it. Nothing here is public."""
