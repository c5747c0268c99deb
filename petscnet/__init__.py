"""A parallel solver for the growth of biological transport networks."""
