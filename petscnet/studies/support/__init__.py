"""What all studies share: the user's overrides, the store of runs, tables and figures."""
