"""What all layers stand on. Only `petsc` needs PETSc or MPI."""
