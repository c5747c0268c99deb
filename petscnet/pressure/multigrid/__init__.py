"""The `geometric` preconditioner: black-box multigrid on the stencil of the pressure."""
