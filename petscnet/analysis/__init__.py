"""Looking at results. It needs neither PETSc nor MPI."""
