"""Pictures of a run. Serial code, on Matplotlib figures that share no global state."""
