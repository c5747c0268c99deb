"""The grid across ranks: the DMDA, ghosts, the mask, and solves along its lines."""
