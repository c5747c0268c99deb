"""The numbered pieces of a picture, and the choice of the domain among them."""

from dataclasses import dataclass

import numpy as np

from petscnet.runtime.errors import InputError

_REMEDY = "See the numbered pieces with `petscnet preview`, and choose one with -domain_piece."


@dataclass(frozen=True, eq=False)
class Pieces:
    labels: np.ndarray  # over the whole picture: k in the k-th largest piece, 0 outside
    areas: np.ndarray  # in pixels of `labels`; piece k has areas[k - 1]
    notes: list[str]  # what was decided, after the picture's own notes

    def choose(self, piece: int | None = None) -> tuple[np.ndarray, list[str]]:
        """The domain's pixels and all the notes, those above included."""
        if piece is None:
            return self.labels > 0, self.notes
        if not 1 <= piece <= len(self.areas):
            raise InputError(f"there is no piece {piece} among its {len(self.areas)}. {_REMEDY}")
        return self.labels == piece, [*self.notes, f"Piece {piece} is the domain."]
