"""A plain serial SciPy implementation of docs/model.md, which shares no code with the package.

It is the reference for the tests, and the baseline of the benchmark. Arrays are indexed [y, x].
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.optimize import brentq
from scipy.sparse.linalg import splu


def papers_source(x, y):
    return np.exp(-1000 * ((x - 0.1) ** 2 + (y - 0.1) ** 2))


@dataclass
class Oracle:
    N: tuple
    model: str = "tensor"
    size: tuple = (1.0, 1.0)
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
    initial: tuple | None = None

    def __post_init__(self):
        nx, ny = self.N
        self.hx, self.hy = self.size[0] / nx, self.size[1] / ny
        self.dt = self.dt or min(self.hx, self.hy)
        x, y = np.meshgrid((np.arange(nx) + 0.5) * self.hx, (np.arange(ny) + 0.5) * self.hy)

        def sample(field):
            return (field(x, y) if callable(field) else field) + 0.0 * x

        self.r = sample(self.r)
        self.sources = [sample(each) - sample(each).mean() for each in self.source]
        start = self.initial or {"tensor": (1, 0, 1), "vector": (1, 1), "scalar": (1,)}[self.model]
        self.u = np.array([sample(each) for each in start])
        self.steps = 0

        def on_grid(operator):
            along_x, along_y = operator(nx, self.hx), operator(ny, self.hy)
            return (
                sparse.kron(sparse.identity(ny), along_x, format="csr"),
                sparse.kron(along_y, sparse.identity(nx), format="csr"),
            )

        def difference(n, h):
            return sparse.diags([-1 / h, 1 / h], [0, 1], (n - 1, n))

        def average(n, h):
            return sparse.diags([0.5, 0.5], [0, 1], (n - 1, n))

        self.Dx, self.Dy = on_grid(difference)
        self.Ax, self.Ay = on_grid(average)
        self.Gx, self.Gy = (self.Ax.T @ self.Dx).tocsr(), (self.Ay.T @ self.Dy).tocsr()
        self.Gy_on_x_faces, self.Gx_on_y_faces = self.Ax @ self.Gy, self.Ay @ self.Gx
        self.Dx_T, self.Dy_T = self.Dx.T.tocsr(), self.Dy.T.tocsr()

    def conductivity(self):
        u = self.u
        if self.model == "scalar":
            return np.array([u[0], 0 * u[0], u[0]])
        return u if self.model == "tensor" else np.array([u[0] ** 2, u[0] * u[1], u[1] ** 2])

    def modulus(self):
        return norm(self.u if self.model == "scalar" else self.conductivity())

    def matrix(self):
        C11, C12, C22 = (each.ravel() for each in self.conductivity())
        r, diag = self.r.ravel(), sparse.diags
        x_flux, y_flux = diag(self.Ax @ (r + C11)) @ self.Dx, diag(self.Ay @ (r + C22)) @ self.Dy
        if self.stencil == "symmetric":
            mixed = self.Gx.T @ diag(C12) @ self.Gy
            return self.Dx_T @ x_flux + self.Dy_T @ y_flux + mixed + mixed.T
        x_flux += diag(self.Ax @ C12) @ self.Gy_on_x_faces
        y_flux += diag(self.Ay @ C12) @ self.Gx_on_y_faces
        return self.Dx_T @ x_flux + self.Dy_T @ y_flux

    def pressures(self):
        A = self.matrix().tocsc()
        A[0, 0] *= 2  # the columns and the source sum to zero, so this pins the first cell to 0
        lu = splu(A, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        solutions = [lu.solve(source.ravel()) for source in self.sources]
        return [(p - p.mean()).reshape(self.r.shape) for p in solutions]

    def gradient_products(self):
        products = []
        for p in map(np.ravel, self.pressures()):
            px, py = self.Gx @ p, self.Gy @ p
            xx, yy = px**2, py**2
            if self.stencil == "symmetric":
                xx, yy = self.Ax.T @ (self.Dx @ p) ** 2, self.Ay.T @ (self.Dy @ p) ** 2
            products.append([xx, px * py, yy])
        return np.mean(products, axis=0).reshape(3, *self.r.shape)

    def second_difference(self, u, axis):
        v = np.moveaxis(u, axis, 0)
        sign = -1 if self.boundary == "dirichlet" else 1
        v = np.concatenate([sign * v[:1], v, sign * v[-1:]])
        return np.moveaxis(v[2:] - 2 * v[1:-1] + v[:-2], 0, axis) / (self.hy, self.hx)[axis] ** 2

    def solve_lines(self, mu, shift, f, axis):
        """All lines of (1 + shift − μL) u = f along `axis`, as one banded system."""
        w = mu / (self.hy, self.hx)[axis] ** 2
        f = np.moveaxis(f, axis, 1)
        bands = np.full((3, *f.shape), -w)
        bands[1] = 1 + 2 * w + np.moveaxis(shift, axis, 1)
        bands[1][:, [0, -1]] += w if self.boundary == "dirichlet" else -w
        bands[0, :, 0] = bands[2, :, -1] = 0
        u = solve_banded((1, 1), bands.reshape(3, -1), f.ravel())
        return np.moveaxis(u.reshape(f.shape), 1, axis)

    def Q(self, C):
        if self.regularization == "entries":
            return norm(C + self.epsilon) ** (self.gamma - 2)
        if self.regularization == "smooth":
            return (norm(C) ** 2 + self.epsilon**2) ** ((self.gamma - 2) / 2)
        return (norm(C) + self.epsilon) ** (self.gamma - 2)

    def reaction_terms(self, products):
        xx, xy, yy = self.c**2 * products
        if self.model == "scalar":
            return [xx + yy], [self.alpha * self.Q(self.u)]
        if self.model == "tensor":
            return [xx, xy, yy], [self.alpha * self.Q(self.u)] * 3
        rate = self.alpha * np.maximum(np.hypot(*self.u), 1e-150) ** (2 * self.gamma - 2)
        return [xy * self.u[1], xy * self.u[0]], [rate - xx, rate - yy]

    def time_derivative(self):
        F, R = self.reaction_terms(self.gradient_products())
        laplacians = [self.second_difference(u, 0) + self.second_difference(u, 1) for u in self.u]
        return self.D**2 * np.array(laplacians) + np.array(F) - np.array(R) * self.u

    def step(self, dt=None):
        dt = dt or self.dt
        self.steps += 1
        products = self.gradient_products()
        left = right = dt * self.D**2 / 2
        if self.steps <= 2 and left / min(self.hx, self.hy) ** 2 > 0.5 + 1e-9:
            left, right = 2 * left, 0.0
        new = np.zeros_like(self.u)
        for k, (u, F, R) in enumerate(zip(self.u, *self.reaction_terms(products), strict=True)):
            for a, b in ((1, 0), (0, 1)):
                f = u + right * self.second_difference(u, b) + dt * F
                v = self.solve_lines(left, 0 * R, f, a)
                f = v + right * self.second_difference(v, a)
                new[k] += self.solve_lines(left, dt * R, f, b) / 2
        if self.boundary == "equilibrium":
            self.relax_wall(products, new)
        self.u = new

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
        weights = {"tensor": (0.5, 1, 0.5), "vector": (1, 1), "scalar": (0.5,)}[self.model]
        total = 0.0
        for weight, u in zip(weights, self.u, strict=True):
            laplacian = self.second_difference(u, 0) + self.second_difference(u, 1)
            total -= weight * self.D**2 * np.sum(u * laplacian)
        work = [np.sum(S * p) for S, p in zip(self.sources, self.pressures(), strict=True)]
        total += self.c**2 * np.mean(work) + sum(map(self.cost, self.modulus().ravel()))
        return total * self.hx * self.hy

    def cost(self, s):
        """M(s), for the tensor by quadrature of M′ = αQs."""
        if self.model == "vector":
            return self.alpha / self.gamma * s**self.gamma
        power = 2 if self.regularization == "smooth" else 1

        def slope(t):
            return self.alpha * t * (t**power + self.epsilon**power) ** ((self.gamma - 2) / power)

        return quad(slope, 0, s, epsabs=1e-14, epsrel=1e-12, limit=200)[0]


def norm(C):
    return np.abs(C[0]) if len(C) == 1 else np.sqrt(C[0] ** 2 + 2 * C[1] ** 2 + C[2] ** 2)
