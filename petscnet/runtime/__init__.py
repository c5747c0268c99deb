"""What all layers stand on. Only `petsc` and `parallel` need PETSc or MPI."""
