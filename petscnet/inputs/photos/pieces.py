"""The numbered pieces of a picture, and the choice of the domain among them."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from petscnet.runtime.errors import InputError

_REMEDY = "See the numbered pieces with `petscnet preview`, and choose one with -domain_piece."
_SPECK_SHARE = 0.01  # of the largest piece
_DUST_SHARE = 0.001  # of the area inside


@dataclass(frozen=True, eq=False)
class Pieces:
    labels: np.ndarray  # over the whole picture: k in the k-th largest piece, 0 outside
    areas: np.ndarray  # in pixels of `labels`; piece k has areas[k - 1]
    notes: list[str]  # what was decided, after the picture's own notes
    leaf: int | None = None  # the piece to take if none is asked for; None takes them all
    remarks: list[str] = field(default_factory=list)  # the notes that go with that choice
    doubt: str = ""  # why a piece must be asked for

    def choose(self, piece: int | None = None) -> tuple[np.ndarray, list[str]]:
        """The domain's pixels and all the notes, those above included."""
        if piece is None:
            if self.doubt:
                raise InputError(f"{self.doubt} {_REMEDY}")
            inside = self.labels == self.leaf if self.leaf else self.labels > 0
            return inside, [*self.notes, *self.remarks]
        if not 1 <= piece <= len(self.areas):
            raise InputError(f"there is no piece {piece} among its {len(self.areas)}. {_REMEDY}")
        return self.labels == piece, [*self.notes, f"Piece {piece} is the domain."]


def number_pieces(inside: np.ndarray, notes: list[str]) -> Pieces:
    """Without specks and dust. Pixels join by their sides, as the grid's cells do."""
    inside = inside.copy()
    notes = [*notes, *_drop_specks(inside), *_fill_dust(inside)]
    labels, _ = ndimage.label(inside)
    areas = np.bincount(labels[inside])[1:]
    order = np.argsort(-areas, kind="stable")
    return Pieces(np.r_[0, np.argsort(order) + 1].astype(np.int32)[labels], areas[order], notes)


def _drop_specks(inside: np.ndarray) -> list[str]:
    """Clear the small pieces in place."""
    pieces, _ = ndimage.label(inside)
    areas = np.bincount(pieces[inside])[1:]
    is_speck = areas < _SPECK_SHARE * areas.max(initial=0)
    inside &= np.r_[False, ~is_speck][pieces]
    if not is_speck.any():
        return []
    return [f"Dropped {_count(is_speck, 'speck')} under {_SPECK_SHARE:.0%} of the largest piece."]


def _fill_dust(inside: np.ndarray) -> list[str]:
    """Fill the small holes in place."""
    # With a margin added, all that reaches the border is gap 1, and the others are holes.
    gaps, _ = ndimage.label(np.pad(~inside, 1, constant_values=True), np.ones((3, 3)))
    is_dust = np.bincount(gaps.ravel())[2:] < _DUST_SHARE * inside.sum()
    inside |= np.r_[False, False, is_dust][gaps[1:-1, 1:-1]]
    notes = []
    if is_dust.any():
        notes.append(f"Filled {_count(is_dust, 'hole')} under {_DUST_SHARE:.1%} of the area.")
    if not is_dust.all():
        notes.append(f"Kept {_count(~is_dust, 'hole')} in the domain; paint over any not meant.")
    return notes


def _count(chosen: np.ndarray, noun: str) -> str:
    return f"1 {noun}" if chosen.sum() == 1 else f"{chosen.sum()} {noun}s"
