"""Compiled loops over plain arrays. They know nothing of PETSc or MPI.

An array is indexed [y, x] and, unless a kernel says otherwise, has one ghost cell on each side.
`inside` is 1 in the domain's cells and 0 elsewhere, beyond the rectangle too, so a face is a wall
exactly where it has a 0 on one side. Fields are 0 wherever `inside` is.
"""
