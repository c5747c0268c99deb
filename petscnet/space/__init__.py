"""The discrete operators: the diffusion of the conductivity, and the stencil of the pressure."""
