"""The two models of the conductivity. They know nothing of PETSc or MPI."""

from petscnet.models.base import Model
from petscnet.models.tensor import TensorModel
from petscnet.models.vector import VectorModel

MODELS: dict[str, type[Model]] = {"tensor": TensorModel, "vector": VectorModel}
