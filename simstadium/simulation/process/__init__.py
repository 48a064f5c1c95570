"""A sale with frictions, in SimPy: slots, a waiting room, carts, real seats and mishaps."""
