"""The benchmark behind run/bench. Unlike a user's script, it looks inside the package."""
