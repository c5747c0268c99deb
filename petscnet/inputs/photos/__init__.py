"""Pictures as people take them, and the leaf in them. Nothing here needs PETSc or MPI."""

from petscnet.inputs.photos.finding import find_pieces
from petscnet.inputs.photos.picture import Picture, read_picture
from petscnet.inputs.photos.pieces import Pieces

__all__ = ["Picture", "Pieces", "find_pieces", "read_picture"]
