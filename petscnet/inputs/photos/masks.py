"""Small operations on masks."""

import numpy as np
from PIL import Image
from scipy import ndimage


def frame(pixels: np.ndarray) -> np.ndarray:
    return np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])


def rim(mask: np.ndarray, width: int) -> np.ndarray:
    return mask & ~ndimage.minimum_filter(mask, 2 * width + 1, mode="constant")


def grown(mask: np.ndarray, pixels: int) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * pixels + 1)


def reached(seeds: np.ndarray, mask: np.ndarray, diagonally: bool = False) -> np.ndarray:
    """The parts of the mask that hold a seed."""
    parts, count = ndimage.label(mask, np.ones((3, 3)) if diagonally else None)
    return (np.bincount(parts[seeds & mask], minlength=count + 1) > 0)[parts]


def resized(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.ndim == 3:
        return np.dstack([resized(values[..., k], shape) for k in range(values.shape[2])])
    image = Image.fromarray(values.astype(np.float32))
    return np.asarray(image.resize((shape[1], shape[0]), Image.Resampling.BILINEAR))
