"""The fields a run starts from, evaluated block by block."""
