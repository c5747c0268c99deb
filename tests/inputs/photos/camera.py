"""Made-up photographs of leaves, each drawn from a seed, with the true pixels of every leaf."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

LEAVES = {
    "green": [(25, 50, 22), (60, 115, 40), (120, 170, 60), (95, 125, 90)],
    "yellow": [(225, 195, 50), (200, 185, 75), (230, 160, 40)],
    "red": [(175, 35, 30), (105, 25, 40), (205, 80, 35)],
    "brown": [(115, 70, 35), (80, 50, 30), (150, 100, 50)],
    "variegated": [(40, 90, 40), (70, 125, 55)],
}
GROUNDS = {
    "white": [(245, 245, 245), (225, 218, 200), (195, 200, 208)],
    "graph": [(245, 245, 240), (225, 225, 225)],
    "wood": [(205, 170, 120), (175, 130, 85), (110, 75, 50)],
    "dark": [(14, 14, 16), (35, 35, 40), (55, 52, 50)],
    "blue": [(100, 185, 235), (35, 75, 170), (70, 95, 135)],
    "cloth": [(215, 130, 170), (140, 140, 140), (120, 80, 160)],
    "sheet": [(245, 245, 245), (225, 222, 210)],  # of paper, on a wooden table
}


@dataclass
class Photo:
    image: Image.Image
    leaves: list[np.ndarray]
    stalks: np.ndarray
    story: str

    def save(self, folder):
        self.image.save(folder / "photo.jpg", quality=85)
        return folder / "photo.jpg"


def overlap(found, true):
    return (found & true).sum() / (found | true).sum()


def photograph(seed, leaf=None, ground=None, count=1, extras=None, width=640):
    """What is not given is drawn from the seed."""
    rng = np.random.default_rng(seed)
    leaf, ground = leaf or rng.choice(list(LEAVES)), ground or rng.choice(list(GROUNDS))
    if extras is None:
        odds = {"shadow": 0.6, "shade": 0.35, "gloss": 0.4, "spots": 0.4, "hole": 0.15}
        odds |= {"ruler": 0.3, "label": 0.25, "coin": 0.1, "edge": 0.15, "sheen": 0.25}
        extras = [name for name, chance in odds.items() if rng.random() < chance]
    scene = _Scene(rng, width, extras)
    scene.lay_ground(ground)
    scene.lay_clutter()
    leaves = [scene.lay_leaf(leaf, (k + 0.5) / count, 1 / count) for k in range(count)]
    turns = rng.integers(4)
    return Photo(
        Image.fromarray(np.rot90(scene.expose(), turns)),
        [np.rot90(each, turns) for each in leaves],
        np.rot90(scene.stalks, turns),
        " ".join([leaf, "on", ground, *extras]),
    )


class _Scene:
    """Lengths are in widths of the picture, which is 0.75 high."""

    def __init__(self, rng, width, extras):
        self.rng, self.width, self.extras = rng, width, extras
        self.y, self.x = np.mgrid[: width * 3 // 4, :width].astype(np.float32) / width
        self.rgb = np.zeros((*self.x.shape, 3), np.float32)
        self.stalks = np.zeros(self.x.shape, bool)

    def lay_ground(self, kind):
        uniform = self.rng.uniform
        if kind == "sheet":
            self.lay_ground("wood")
            sheet = self.box(0.5 + 0.375j, uniform(0.88, 1.1), uniform(0.66, 0.72), 0.06)
            self.paint(sheet, self.pick(GROUNDS[kind]))
            return
        self.rgb[:] = self.pick(GROUNDS[kind])
        if kind == "wood":
            rings = self.ramp() * uniform(60, 250) + 2 * self.noise(5, 5)
            self.dim(uniform(0.05, 0.22) * np.sin(rings) ** 4 + 0.04 * self.noise(6, 160), 0.3)
        elif kind == "graph":
            ink = self.pick([(110, 160, 215), (90, 90, 90), (230, 140, 90), (100, 180, 130)])
            pitch, turn = uniform(0.012, 0.05), np.exp(1j * uniform(-0.2, 0.2))
            place = (self.x + 1j * self.y) * turn
            for step, half in (pitch, 0.0005), (5 * pitch, uniform(0.0005, 0.002)):
                apart = np.minimum(*(abs(u % step - step / 2) for u in (place.real, place.imag)))
                self.paint(np.clip((half - apart) * self.width + 0.5, 0, 1), ink)
        elif kind != "white":
            self.dim(uniform(0.01, 0.07) * self.noise(250, 190) + 0.02 * self.noise(12, 9))

    def lay_clutter(self):
        uniform = self.rng.uniform
        if "ruler" in self.extras:
            length, middle = uniform(0.4, 1.2), 0.5 + 0.675j
            ruler = self.box(middle, length, uniform(0.04, 0.07), 0.02)
            colours = [(230, 200, 70), (170, 172, 178), (30, 30, 30), (190, 150, 95), (60, 150, 80)]
            self.paint(ruler, self.pick(colours))
            self.paint(ruler * (self.x % 0.015 < 0.002) * (self.y < 0.672), (20, 20, 20))
        if "label" in self.extras:
            label = self.box(0.11 + 0.14j, uniform(0.07, 0.11), uniform(0.08, 0.14), 0.2)
            self.paint(label, self.pick([(250, 250, 250), (245, 230, 120), (210, 50, 45)]))
            lines = (self.y % 0.03 < 0.012) * (abs(self.x - 0.11) < 0.028)
            self.paint(label * lines * (self.noise(200, 120) > 0), (25, 25, 50))
        if "coin" in self.extras:
            coin = np.hypot(self.x - 0.11, self.y - 0.45) < uniform(0.025, 0.05)
            self.paint(coin, self.pick([(160, 160, 165), (170, 110, 70)]))

    def lay_leaf(self, kind, place, room):
        rng, uniform = self.rng, self.rng.uniform
        outline, stalk, veins = _leaf_lines(rng)
        turn = np.exp(1j * uniform(0, 2 * np.pi))
        whole = np.r_[outline, stalk] * turn
        low, high = (f(whole.real) + 1j * f(whole.imag) for f in (np.min, np.max))
        scale = uniform(0.5, 1) * min(0.66 * room / (high - low).real, 0.54 / (high - low).imag)
        middle = 0.2 + 0.72 * place + 0.335j

        def placed(points):
            return (points * turn - (low + high) / 2) * scale + middle

        blade = self.draw([placed(outline)])
        stem = self.draw([placed(stalk)], uniform(0.012, 0.025) * scale)
        self.stalks |= (stem > 0.5) & (blade == 0)
        depth = ndimage.distance_transform_edt(blade > 0.5)
        if "hole" in self.extras:
            blade *= 1 - self.blot(depth > 0.7 * depth.max(), 0.3 * depth.max() / self.width)
        cover = np.maximum(blade, stem)
        if "shadow" in self.extras:
            moved = ndimage.shift(cover, uniform(-0.025, 0.025, 2) * self.width, order=0)
            blurred = ndimage.gaussian_filter(moved, uniform(0.002, 0.012) * self.width)
            self.dim(uniform(0.2, 0.55) * blurred, uniform(-0.15, 0.15))

        colour = self.pick(LEAVES[kind])
        self.paint(cover, colour)
        if "dark stalk" in self.extras:
            self.paint(stem * (1 - blade), (28, 22, 20))
        if kind == "variegated":
            inward = depth / depth.max() + 0.08 * self.noise(30, 22)
            pale = [inward < 0.22, inward > 0.55, self.noise(25, 19) > 0.5][rng.integers(3)]
            self.paint(blade * pale, self.pick([(225, 220, 160), (205, 215, 165), (215, 205, 90)]))
        elif rng.random() < 0.3:  # turning in autumn
            other = self.pick(LEAVES[rng.choice(["green", "yellow", "red"])])
            self.paint(blade * np.clip(self.noise(9, 7), 0, 1), other)
        self.paint(0.5 * blade * self.draw(map(placed, veins), 0.006 * scale), colour * 1.3 + 20)
        self.dim(cover * (0.07 * self.noise(14, 10) + 0.03 * self.noise(120, 90)))
        for _ in range(rng.integers(3, 14) * ("spots" in self.extras)):
            spot = self.blot(depth > 0, uniform(0.008, 0.03) * scale)
            self.paint(blade * spot, self.pick([(70, 45, 25), (200, 180, 110), (25, 22, 20)]))
        if "gloss" in self.extras:
            patch = self.blot(depth > 0.3 * depth.max(), uniform(0.04, 0.11) * scale)
            shine = ndimage.gaussian_filter(patch, 0.025 * scale * self.width)
            shine *= uniform(0.4, 0.95) * (1 + 0.2 * self.noise(200, 150))
            self.paint(blade * np.clip(shine, 0, 1), (240, 243, 250))
        if "sheen" in self.extras:  # a grey glitter that reaches the margin
            patch = self.blot((depth > 0) & (depth < 0.4 * depth.max()), uniform(0.1, 0.2) * scale)
            patch = ndimage.gaussian_filter(patch, uniform(0.003, 0.02) * scale * self.width)
            grey = uniform(90, 190) * (1 + uniform(0.1, 0.25) * self.noise(220, 165))
            self.paint(blade * patch * uniform(0.6, 0.9), grey[..., None] * [0.96, 1, 1.04])
        return cover > 0.5

    def expose(self):
        uniform = self.rng.uniform
        corners = (self.x - 0.5) ** 2 + (self.y - 0.375) ** 2
        self.dim(uniform(0, 0.4) * (self.ramp() + 0.5) + uniform(0, 0.5) * corners)
        if "shade" in self.extras:  # of the hand or the phone, over leaf and ground alike
            across = self.ramp() + 0.03 * self.noise(4, 3) - uniform(-0.1, 0.3)
            shade = 0.5 + 0.5 * np.tanh(across / uniform(0.008, 0.08))
            self.dim(uniform(0.25, 0.55) * shade, uniform(-0.2, 0.25))
        if "edge" in self.extras:
            strip = (self.x < uniform(0.004, 0.025)) | (self.y < uniform(-0.01, 0.02))
            self.paint(strip, (22, 22, 25))
        blur = uniform(0.4, 1.1) * self.width / 640
        rgb = ndimage.gaussian_filter(self.rgb * uniform(0.93, 1.07, 3), (blur, blur, 0))
        rgb += uniform(1, 5) * self.rng.standard_normal(rgb.shape, np.float32)
        return np.clip(rgb, 0, 255).astype(np.uint8)

    def pick(self, colours):
        return colours[self.rng.integers(len(colours))] * self.rng.uniform(0.94, 1.06, 3)

    def paint(self, cover, colour):
        self.rgb += cover[..., None] * (np.asarray(colour, np.float32) - self.rgb)

    def dim(self, share, warmth=0.0):
        self.rgb *= 1 - share[..., None] * np.float32([1 - warmth, 1, 1 + warmth])

    def ramp(self):
        angle = self.rng.uniform(0, 2 * np.pi)
        return (self.x - 0.5) * np.cos(angle) + (self.y - 0.375) * np.sin(angle)

    def noise(self, columns, rows):
        coarse = Image.fromarray(self.rng.standard_normal((rows, columns), np.float32))
        return np.asarray(coarse.resize(self.x.shape[::-1], Image.Resampling.BICUBIC))

    def blot(self, among, radius):
        k = self.rng.choice(np.flatnonzero(among))
        return np.float32(np.hypot(self.x - self.x.flat[k], self.y - self.y.flat[k]) < radius)

    def box(self, middle, length, height, tilt):
        corners = np.array([-1, 1, 1, -1]) * length + 1j * np.array([-1, -1, 1, 1]) * height
        return self.draw([middle + corners / 2 * np.exp(1j * self.rng.uniform(-tilt, tilt))])

    def draw(self, paths, stroke=None):
        """The share of each pixel under polygons, or under lines of the given width."""
        canvas = Image.new("L", (2 * self.width, 2 * len(self.x)))
        pen = ImageDraw.Draw(canvas)
        for path in paths:
            points = [(z.real, z.imag) for z in path * canvas.width]
            if stroke:
                pen.line(points, 255, max(1, round(stroke * canvas.width)), joint="curve")
            else:
                pen.polygon(points, 255)
        return np.asarray(canvas.reduce(2), np.float32) / 255


def _leaf_lines(rng):
    """The outline, the stalk and the veins as complex numbers, for a blade from 0 to about 1."""
    t = np.linspace(0, 1, 300)
    teeth = 1 + rng.choice([0, 0.04, 0.08]) * (t * rng.integers(12, 30) % 1 - 0.5)
    if rng.random() < 0.3:  # lobed
        lobes = abs(np.cos(rng.choice([3, 5, 7]) * np.pi * t / 2))
        radius = (0.65 - 0.3 * t) * (1 - rng.uniform(0.25, 0.55) * (1 - lobes**2)) * teeth
        half = (0.3 + radius * np.exp(1j * np.pi * t))[::-1]
    else:
        bulge = np.sin(np.pi * t ** rng.uniform(0.6, 1.2)).clip(0) ** rng.uniform(0.6, 1.2)
        half = t + 1j * rng.uniform(0.11, 0.42) * bulge * teeth
    outline = np.r_[half, half[::-1].real - 1j * rng.uniform(0.85, 1.1) * half[::-1].imag]
    stalk = half[0].real + np.linspace(0.06, -rng.uniform(0.03, 0.3), 8) + 0j
    veins = [t + 0j] + [u + t * (0.4 + v) for u in t[20::40] for v in (0.5j, -0.5j)]
    bend = rng.uniform(-0.25, 0.25)

    def bent(points):
        return points + 1j * bend * points.real**2

    return bent(outline), bent(stalk), [bent(vein) for vein in veins]
