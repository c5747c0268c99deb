"""A plain serial SciPy implementation of docs/model.md, which shares no code with the package.

It is the reference for the tests, and the baseline of the benchmark. Arrays are indexed [y, x] or
[z, y, x], and lists go by direction, x first.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.sparse.linalg import splu


def papers_source(*point):
    return np.exp(-1000 * sum((each - 0.1) ** 2 for each in point))


@dataclass
class Oracle:
    N: tuple
    model: str = "tensor"
    size: tuple | None = None
    alpha: float = 0.75
    gamma: float = 0.75
    c: float = 5.0
    D: float = 0.01
    epsilon: float = 1e-3
    regularization: str = "norm"
    boundary: str = "dirichlet"
    stencil: str = "paper"
    dt: float | None = None
    r: object = 0.005
    source: tuple = (papers_source,)
    sink: object = None
    leak: object = None
    initial: tuple | None = None

    def __post_init__(self):
        self.directions = directions = range(len(self.N))
        self.pairs = list(itertools.combinations_with_replacement(directions, 2))
        self.identity = np.array([float(a == b) for a, b in self.pairs])
        self.h = np.divide(self.size or 1.0, self.N)
        self.dt = self.dt or min(self.h)
        self.r = self.sample(self.r)
        self.set_sources(self.source)
        starts = {"tensor": self.identity, "vector": [1] * len(self.N), "scalar": [1]}
        self.u = np.array([self.sample(each) for each in self.initial or starts[self.model]])
        self.steps = 0

        def along(a, stencil):
            factors = [sparse.identity(n) for n in self.N]
            factors[a] = sparse.diags(stencil, [0, 1], (self.N[a] - 1, self.N[a]))
            return functools.reduce(sparse.kron, factors[::-1]).tocsr()

        # From the cells to the inner faces of each direction, and back.
        self.slope = [along(a, [-1 / self.h[a], 1 / self.h[a]]) for a in directions]
        self.mean = [along(a, [0.5, 0.5]) for a in directions]
        self.outflow = [each.T.tocsr() for each in self.slope]
        self.central = [(self.mean[a].T @ self.slope[a]).tocsr() for a in directions]
        crossed = itertools.permutations(directions, 2)
        self.on_faces = {(a, b): self.mean[a] @ self.central[b] for a, b in crossed}

    def sample(self, field):
        lines = [(np.arange(n) + 0.5) * h for n, h in zip(self.N, self.h, strict=True)]
        point = np.meshgrid(*lines[::-1], indexing="ij")[::-1]
        return (field(*point) if callable(field) else field) + 0.0 * point[0]

    def set_sources(self, supplies):
        self.sources = [self.sample(each) for each in supplies]
        if self.sink is not None or self.leak is None:
            sink = self.sample(1.0 if self.sink is None else self.sink)
            self.sources = [each - sink * each.sum() / sink.sum() for each in self.sources]

    def conductivity(self):
        u = self.u
        if self.model == "scalar":
            return np.multiply.outer(self.identity, u[0])
        return u if self.model == "tensor" else np.array([u[a] * u[b] for a, b in self.pairs])

    def norm(self, C):
        return np.abs(C[0]) if len(C) == 1 else np.sqrt(np.tensordot(2 - self.identity, C**2, 1))

    def modulus(self):
        return self.norm(self.u if self.model == "scalar" else self.conductivity())

    def matrix(self):
        C = dict(zip(self.pairs, map(np.ravel, self.conductivity()), strict=True))
        r, diag, terms = self.r.ravel(), sparse.diags, []
        for a in self.directions:
            flux = diag(self.mean[a] @ (r + C[a, a])) @ self.slope[a]
            for b in set(self.directions) - {a}:
                mixed = C[min(a, b), max(a, b)]
                if self.stencil == "symmetric":
                    terms.append(self.central[a].T @ diag(mixed) @ self.central[b])
                else:
                    flux += diag(self.mean[a] @ mixed) @ self.on_faces[a, b]
            terms.append(self.outflow[a] @ flux)
        if self.leak is not None:
            terms.append(diag(self.sample(self.leak).ravel()))
        return sum(terms[1:], terms[0])

    def pressures(self):
        A, is_singular = self.matrix().tocsc(), self.leak is None
        if is_singular:
            A[0, 0] *= 2  # the columns and the source sum to zero, so this pins the first cell to 0
        lu = splu(A, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        solutions = [lu.solve(source.ravel()) for source in self.sources]
        return [(p - is_singular * p.mean()).reshape(self.r.shape) for p in solutions]

    def gradient_products(self):
        products = []
        for p in map(np.ravel, self.pressures()):
            slopes = [each @ p for each in self.central]
            products.append(
                [
                    self.mean[a].T @ (self.slope[a] @ p) ** 2
                    if a == b and self.stencil == "symmetric"
                    else slopes[a] * slopes[b]
                    for a, b in self.pairs
                ]
            )
        return np.mean(products, axis=0).reshape(-1, *self.r.shape)

    def second_difference(self, u, a):
        v = np.moveaxis(u, -1 - a, 0)
        sign = -1 if self.boundary == "dirichlet" else 1
        v = np.concatenate([sign * v[:1], v, sign * v[-1:]])
        return np.moveaxis(v[2:] - 2 * v[1:-1] + v[:-2], 0, -1 - a) / self.h[a] ** 2

    def laplacian(self, u):
        return sum(self.second_difference(u, a) for a in self.directions)

    def solve_lines(self, mu, shift, f, a):
        """All lines of (1 + shift − μL) u = f along a direction, as one banded system."""
        w = mu / self.h[a] ** 2
        f = np.moveaxis(f, -1 - a, -1)
        bands = np.full((3, *f.shape), -w)
        bands[1] = 1 + 2 * w + np.moveaxis(shift, -1 - a, -1)
        bands[1][..., [0, -1]] += w if self.boundary == "dirichlet" else -w
        bands[0, ..., 0] = bands[2, ..., -1] = 0
        u = solve_banded((1, 1), bands.reshape(3, -1), f.ravel())
        return np.moveaxis(u.reshape(f.shape), -1, -1 - a)

    def Q(self, C):
        if self.regularization == "entries":
            return self.norm(C + self.epsilon) ** (self.gamma - 2)
        if self.regularization == "smooth":
            return (self.norm(C) ** 2 + self.epsilon**2) ** ((self.gamma - 2) / 2)
        return (self.norm(C) + self.epsilon) ** (self.gamma - 2)

    def reaction_terms(self, products):
        G = dict(zip(self.pairs, self.c**2 * products, strict=True))
        if self.model == "scalar":
            return [sum(G[a, a] for a in self.directions)], [self.alpha * self.Q(self.u)]
        if self.model == "tensor":
            return list(G.values()), [self.alpha * self.Q(self.u)] * len(G)
        length = np.maximum(np.linalg.norm(self.u, axis=0), 1e-150)
        F = [
            sum(G[min(a, b), max(a, b)] * self.u[b] for b in self.directions if b != a)
            for a in self.directions
        ]
        return F, [self.alpha * length ** (2 * self.gamma - 2) - G[a, a] for a in self.directions]

    def time_derivative(self):
        F, R = self.reaction_terms(self.gradient_products())
        return self.D**2 * self.laplacian(self.u) + np.array(F) - np.array(R) * self.u

    def step(self, dt=None):
        self.steps += 1
        products = self.gradient_products()
        sweeps = self.alternate if len(self.N) == 2 else self.factorise
        terms = zip(self.u, *self.reaction_terms(products), strict=True)
        new = np.array([sweeps(*each, dt or self.dt) for each in terms])
        if self.boundary == "equilibrium":
            self.relax_wall(products, new)
        self.u = new

    def alternate(self, u, F, R, dt):
        left = right = dt * self.D**2 / 2
        if self.steps <= 2 and left / min(self.h) ** 2 > 0.5 + 1e-9:
            left, right = 2 * left, 0.0
        new = 0.0
        for a, b in ((0, 1), (1, 0)):
            f = u + right * self.second_difference(u, b) + dt * F
            v = self.solve_lines(left, 0 * R, f, a)
            f = v + right * self.second_difference(v, a)
            new += self.solve_lines(left, dt * R, f, b) / 2
        return new

    def factorise(self, u, F, R, dt):
        f = u + dt * F
        for a in self.directions:
            new = self.solve_lines(dt * self.D**2, dt * R, f, a)
            f = (1 + dt * R) * new
        return new

    def relax_wall(self, products, new):
        wall = np.ones(self.r.shape, bool)
        wall[1:-1, 1:-1] = False
        modulus = self.modulus()
        for j, i in np.argwhere(wall):
            (xx, xy, yy), r, old = products[:, j, i], self.r[j, i], self.u[:, j, i]
            demand = self.c**2 * (r + modulus[j, i]) ** 2 * (xx + yy) / self.alpha

            def excess(s, r=r, demand=demand):
                return s ** (self.gamma - 1) * (r + s) ** 2 - demand

            low = max(r * (1 - self.gamma) / (1 + self.gamma), 1e-200)
            s = brentq(excess, low, 1e6, xtol=1e-15) if excess(low) < 0 else 0.0
            e = np.linalg.eigh([[xx, xy], [xy, yy]])[1][:, 1]
            if self.model == "scalar":
                target = s
            elif self.model == "tensor":
                target = s * np.array([e[0] ** 2, e[0] * e[1], e[1] ** 2])
            else:
                target = np.sqrt(s) * e * (1 if e @ old >= 0 else -1)
            new[:, j, i] = old + (target - old) / 10

    def energy(self):
        weights = {"tensor": 1 - self.identity / 2, "vector": [1] * len(self.N), "scalar": [0.5]}
        total = 0.0
        for weight, u in zip(weights[self.model], self.u, strict=True):
            total -= weight * self.D**2 * np.sum(u * self.laplacian(u))
        work = [np.sum(S * p) for S, p in zip(self.sources, self.pressures(), strict=True)]
        total += self.c**2 * np.mean(work) + sum(map(self.cost, self.modulus().ravel()))
        return total * np.prod(self.h)

    def cost(self, s):
        """M(s), for the tensor by quadrature of M′ = αQs."""
        if self.model == "vector":
            return self.alpha / self.gamma * s**self.gamma
        power = 2 if self.regularization == "smooth" else 1

        def slope(t):
            return self.alpha * t * (t**power + self.epsilon**power) ** ((self.gamma - 2) / power)

        return quad(slope, 0, s, epsabs=1e-14, epsrel=1e-12, limit=200)[0]
