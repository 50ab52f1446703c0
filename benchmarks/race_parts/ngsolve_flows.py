"""The three problems in NGSolve. It reads job.json and mesh.pickle."""

import json
import math
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve import Grad, InnerProduct, Sym, div

History = dict[str, Any]

# Of third order. The fluid is at rest before t = 0, and starts smoothly.
BDF, EXTRAPOLATION = np.array([11 / 6, -3, 1.5, -1 / 3]), np.array([3, -3, 1])
GRAD_DIV = 0.3  # m^2/s: the weight of the divergence in the cylinder's wake
WALLS = "inlet|wall|cylinder|narrowing|behind"


class Flow:
    """Taylor-Hood elements, and the fluid. Stresses are divided by the density."""

    def __init__(self, job: dict[str, Any], mesh: ng.Mesh, along_x: str = WALLS) -> None:
        """On the boundaries `along_x`, the velocity has no other component."""
        self.job, self.mesh, self.degree = job, mesh, job["degree"]
        held = {"dirichlety": f"{along_x}|symmetry_y", "dirichletz": f"{along_x}|symmetry_z|symmetry"}
        self.velocities = ng.VectorH1(mesh, order=self.degree, dirichletx=WALLS, **held)
        self.space = self.velocities * ng.H1(mesh, order=self.degree - 1)
        self.solution = ng.GridFunction(self.space)
        self.u, self.p = self.solution.components
        speed = eval(job["inflow"], {"y": ng.y, "z": ng.z})
        self.inflow = self.on_boundary("inlet", (speed, 0, 0)[: mesh.dim])
        cell = ng.HEX if mesh.dim == 3 else ng.QUAD
        self.dx = ng.dx(intrules={cell: ng.IntegrationRule(cell, 2 * self.degree + 1)})

    def on_boundary(self, name: str, velocity: tuple) -> ng.BaseVector:
        field = ng.GridFunction(self.space)
        field.components[0].Set(ng.CF(velocity), definedon=self.mesh.Boundaries(name), dual=True)
        return field.vec

    def viscosity(self, strain: ng.CF) -> tuple[ng.CF, ng.CF]:
        """Carreau's, and its derivative by the square of the shear rate."""
        fluid = self.job["fluid"]
        base, power = 1 + 2 * fluid["lambda"] ** 2 * InnerProduct(strain, strain), (fluid["n"] - 1) / 2
        part = (fluid["mu_0"] - fluid["mu_inf"]) / fluid["density"] * ng.exp(power * ng.log(base))
        return fluid["mu_inf"] / fluid["density"] + part, power * fluid["lambda"] ** 2 * part / base

    def vector(self) -> ng.BaseVector:
        return ng.GridFunction(self.space).vec


class LU(ng.BaseMatrix):
    """SuperLU, whose solves take a fraction of the time of NGSolve's UMFPACK, which refines each."""

    def __init__(self, matrix: ng.BaseMatrix, free: ng.BitArray) -> None:
        from scipy.sparse import csr_array, linalg  # The other problems are spared the import.

        super().__init__()
        self.free, self.size = np.flatnonzero(free), matrix.height
        kept = csr_array(tuple(map(np.array, matrix.CSR())), shape=matrix.shape)[self.free][:, self.free]
        symmetric = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0,
            "options": {"SymmetricMode": True},
        }
        self.factors = linalg.splu(kept.tocsc(), **symmetric)

    def Shape(self) -> tuple[int, int]:
        return self.size, self.size

    def CreateVector(self, _: bool) -> ng.BaseVector:
        return ng.BaseVector(self.size)

    def Mult(self, load: ng.BaseVector, solution: ng.BaseVector) -> None:
        solution[:] = 0
        solution.FV().NumPy()[self.free] = self.factors.solve(load.FV().NumPy()[self.free])


def inverse(form: ng.BilinearForm, symmetric: bool) -> Callable[[ng.BaseVector], ng.BaseVector]:
    """Factorizes what static condensation leaves."""
    matrix, free = form.Assemble().mat, form.space.FreeDofs(True)
    factors = matrix.Inverse(free, inverse="sparsecholesky") if symmetric else LU(matrix, free)
    one = ng.IdentityMatrix(form.space.ndof)
    whole = (one + form.harmonic_extension) @ factors @ (
        one + form.harmonic_extension_trans
    ) + form.inner_solve
    return lambda load, alive=factors: whole * load


class Anderson:
    """Iterates with a factorized Jacobian, which may be an old one, and mixes the iterates."""

    def __init__(self, flow: Flow, residual: ng.BilinearForm) -> None:
        self.flow, self.form = flow, residual
        self.residual, self.update = flow.vector(), flow.vector()

    def solve(self, factors: Callable, tolerance: float) -> bool:
        """Whether the velocity's relative change falls to the tolerance in a few iterations."""
        x, updates, iterates = self.flow.solution.vec.FV().NumPy(), [], []
        size = self.flow.velocities.ndof
        for count in range(8):
            self.form.Apply(self.flow.solution.vec, self.residual)
            self.update.data = factors(self.residual)
            updates.append(self.update.FV().NumPy()[:size].copy())
            x -= self.update.FV().NumPy()
            iterates.append(x.copy())
            if count:
                weights = np.linalg.lstsq(np.diff(updates, axis=0).T, updates[-1])[0]
                x -= weights @ np.diff(iterates, axis=0)
            if np.linalg.norm(updates[-1]) <= tolerance * np.linalg.norm(x[:size]):
                return True
        return False


def melt(job: dict[str, Any], mesh: ng.Mesh) -> tuple[History, ng.GridFunction]:
    """Stokes flow. The matrix is that of the fluid at rest, then Picard's, and then Newton's."""
    # An outlet free of all traction would disturb the developed flow, and lower the pressure drop by 0.2%.
    flow = Flow(job, mesh, along_x=f"{WALLS}|outlet")
    (u, p), (v, q) = flow.space.TnT()
    newton, present = ng.Parameter(0), Sym(Grad(flow.u))
    nu, slope = flow.viscosity(present)
    coupling = -div(u) * q - div(v) * p
    residual = ng.BilinearForm(flow.space, nonassemble=True)
    stress = 2 * flow.viscosity(Sym(Grad(u)))[0] * Sym(Grad(u)) - p * ng.Id(3)
    residual += (InnerProduct(stress, Grad(v)) - ng.Trace(Grad(u)) * q).Compile() * flow.dx
    nu, slope = ng.CacheCF(nu.Compile()), ng.CacheCF(slope.Compile())
    present = ng.CacheCF(present)
    tangent = 2 * nu * Sym(Grad(u)) + 8 * newton * slope * InnerProduct(present, Grad(u)) * present
    jacobian = ng.BilinearForm(flow.space, condense=True, symmetric=True)
    # The pressure's small mass term lets Cholesky's method do without pivots. It is not in the residual.
    jacobian += (InnerProduct(tangent, Grad(v)) + coupling - 1e-8 * p * q).Compile() * flow.dx

    iteration, at_rest = Anderson(flow, residual), inverse(jacobian, True)
    flow.solution.vec.data = job["flow_rates"][0] * flow.inflow
    iteration.solve(at_rest, math.inf)
    for attempt in range(20):
        newton.Set(attempt > 0)
        if iteration.solve(inverse(jacobian, True), job["tolerance"]):
            inlet = flow.mesh.Boundaries("inlet")
            force, area = ng.Integrate(ng.CF((flow.p, 1)), flow.mesh, definedon=inlet, order=flow.degree)
            return {"pressures.inlet": [job["fluid"]["density"] * force / area]}, flow.solution
    raise RuntimeError("Newton's method did not converge")


def shedding(job: dict[str, Any], mesh: ng.Mesh) -> tuple[History, ng.GridFunction]:
    """Convection is explicit, so one factorization serves every step."""
    flow, step = Flow(job, mesh), job["times"][1]
    (u, p), (v, q) = flow.space.TnT()
    terms = job["fluid"]["nu"] * InnerProduct(Grad(u), Grad(v)) + BDF[0] / step * u * v
    terms += GRAD_DIV * div(u) * div(v) - div(u) * q - div(v) * p - 1e-10 * p * q
    whole = ng.BilinearForm(terms * flow.dx).Assemble().mat
    factors = inverse(ng.BilinearForm(terms * flow.dx, symmetric=True, condense=True), True)
    past, (u, v) = ng.GridFunction(flow.velocities), flow.velocities.TnT()
    explicit = ng.BilinearForm(((past + Grad(u) * u) * v).Compile() * flow.dx, nonassemble=True)

    turning = flow.on_boundary("cylinder", (0.2 - ng.y, ng.x - 0.2))
    lifts = [(data - factors(whole * data)).Evaluate() for data in (flow.inflow, turning)]
    # The force is the residual, tested with a unit vector on the cylinder.
    tests = [flow.on_boundary("cylinder", unit) for unit in [(1, 0), (0, 1)]]
    reactions = [(whole * test).Evaluate() for test in tests]
    lifts, tests, reactions = (np.array([w.FV().NumPy() for w in pair]) for pair in (lifts, tests, reactions))

    ahead, load, size = flow.u.vec.CreateVector(), flow.vector(), flow.velocities.ndof
    x, levels, forces = flow.solution.vec.FV().NumPy(), np.zeros((3, size)), []
    for data in np.c_[job["flow_rates"], job["rotations"]][1:]:
        past.vec.FV().NumPy()[:], ahead.FV().NumPy()[:] = BDF[1:] @ levels / step, EXTRAPOLATION @ levels
        explicit.Apply(ahead, load[:size])
        load *= -1
        flow.solution.vec.data = factors(load)
        x += data @ lifts
        levels = np.vstack([x[:size], levels[:-1]])
        forces.append(tests @ load.FV().NumPy() - reactions @ x)
        if not np.isfinite(forces[-1]).all():
            raise RuntimeError("The step is too long for explicit convection")
    drag, lift = np.transpose(forces)
    return {"time": job["times"][1:], "forces.cylinder.0": drag, "forces.cylinder.1": lift}, flow.solution


def vessel(job: dict[str, Any], mesh: ng.Mesh) -> tuple[History, ng.GridFunction]:
    """Implicit BDF steps. A Jacobian is kept until the iteration slows down."""
    flow, step = Flow(job, mesh), job["times"][1]
    (u, p), (v, q) = flow.space.TnT()
    past = ng.GridFunction(flow.velocities)
    residual = ng.BilinearForm(flow.space, nonassemble=True)
    stress = 2 * flow.viscosity(Sym(Grad(u)))[0] * Sym(Grad(u)) - p * ng.Id(3)
    inertia = (BDF[0] * u + past) / step + Grad(u) * u
    residual += (InnerProduct(stress, Grad(v)) + inertia * v - ng.Trace(Grad(u)) * q).Compile() * flow.dx

    present, gradient, velocity = ng.CacheCF(Sym(Grad(flow.u))), ng.CacheCF(Grad(flow.u)), ng.CacheCF(flow.u)
    nu, slope = (ng.CacheCF(c.Compile()) for c in flow.viscosity(Sym(Grad(flow.u))))
    tangent = 2 * nu * Sym(Grad(u)) + 8 * slope * InnerProduct(present, Grad(u)) * present - p * ng.Id(3)
    inertia = BDF[0] / step * u + Grad(u) * velocity + gradient * u
    jacobian = ng.BilinearForm(flow.space, condense=True)
    jacobian += (InnerProduct(tangent, Grad(v)) + inertia * v - div(u) * q - 1e-8 * p * q).Compile() * flow.dx

    iteration, shear, factors = Anderson(flow, residual), WallShear(flow), None
    x, size = flow.solution.vec.FV().NumPy(), flow.velocities.ndof
    fixed, inflow = ~np.array(flow.space.FreeDofs(), bool), flow.inflow.FV().NumPy()
    levels, rows = np.zeros((3, len(x))), []
    for rate in job["flow_rates"][1:]:
        past.vec.FV().NumPy()[:] = BDF[1:] @ levels[:, :size]
        x[:] = EXTRAPOLATION @ levels
        x[fixed] = rate * inflow[fixed]
        for _ in range(10):
            factors = factors or inverse(jacobian, False)
            if iteration.solve(factors, job["tolerance"]):
                break
            factors = None
        else:
            raise RuntimeError("Newton's method did not converge")
        levels = np.vstack([x, levels[:-1]])
        residual.Apply(flow.solution.vec, iteration.residual)
        rows.append(shear.means(iteration.residual))
    names = [f"wall_shear.{wall}.mean" for wall in shear.WALLS]
    return dict(
        zip(names, job["fluid"]["density"] * np.transpose(rows)), time=job["times"][1:]
    ), flow.solution


class WallShear:
    """From the residual on the wall's nodes, which is more accurate than the velocity's gradient."""

    WALLS = "narrowing", "behind"

    def __init__(self, flow: Flow) -> None:
        self.flow, mesh, normal = flow, flow.mesh, ng.specialcf.normal(3)
        walls, (u, v) = mesh.Boundaries("wall|narrowing|behind"), flow.velocities.TnT()
        mass = ng.BilinearForm(u * v * ng.ds(walls), check_unused=False).Assemble().mat
        nodes = flow.velocities.GetDofs(walls)
        for node in np.flatnonzero(flow.velocities.GetDofs(mesh.Boundaries("symmetry"))):
            if (
                node >= 2 * flow.velocities.ndof // 3
            ):  # The traction has no part across the plane of symmetry.
                nodes[int(node)] = False
        self.inverse = mass.Inverse(nodes, inverse="sparsecholesky")
        pressures = flow.p.space
        self.pressing = ng.BilinearForm(trialspace=pressures, testspace=flow.velocities)
        self.pressing += pressures.TrialFunction() * normal * v * ng.ds(walls, bonus_intorder=2)
        self.pressing.Assemble()
        self.traction = ng.GridFunction(flow.velocities)
        self.size = ng.Norm(self.traction - self.traction * normal * normal).Compile()
        self.areas = self.integrals(ng.CF(1))

    def integrals(self, value: ng.CF) -> np.ndarray:
        mesh, order = self.flow.mesh, 2 * self.flow.degree + 1
        return np.array(
            [ng.Integrate(value, mesh, definedon=mesh.Boundaries(w), order=order) for w in self.WALLS]
        )

    def means(self, residual: ng.BaseVector) -> np.ndarray:
        viscous = residual[: self.flow.velocities.ndof] + self.pressing.mat * self.flow.p.vec
        self.traction.vec.data = self.inverse * viscous.Evaluate()
        return self.integrals(self.size) / self.areas


if __name__ == "__main__":
    ng.SetHeapSize(200_000_000)
    job = json.loads(Path("job.json").read_text())
    mesh, deformation = pickle.loads(Path("mesh.pickle").read_bytes())
    if deformation:
        mesh.SetDeformation(deformation)
    history, solution = {"vessel": vessel, "shedding": shedding, "melt": melt}[job["name"]](job, mesh)
    np.savez("history.npz", **history)
    velocity, pressure = solution.components
    ng.VTKOutput(mesh, [velocity, pressure], ["velocity", "pressure"], "fields", subdivision=1).Do()
