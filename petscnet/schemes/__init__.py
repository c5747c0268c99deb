"""Time schemes: each takes the system from one accepted state to the next."""
