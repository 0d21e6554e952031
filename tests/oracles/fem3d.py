"""Magnets of finite length by finite elements (NGSolve), sharing nothing with halbax's method.

It solves ∇·(μ∇φ − J) = 0 for the scalar potential in z > 0, so the magnet must be its own mirror
image. An endless tube runs on to the end of a large cylinder of air, on which φ = 0.
"""

import ngsolve as ng
import numpy as np
from netgen import occ

from halbax._magnet import steel
from halbax._magnet.base import shield_of
from halbax._magnet.prisms import prisms_of

FAR = 8  # the cylinder of air, in outer radii


def solve(magnet, *, order=3, size=0.4, edge_size=0.15, wall_size=None, is_sector=False):
    """The function from points (P, 3) with z ≥ 0, in air, to B. Sizes are in outer radii.

    A sector runs from θ = 0 to π/2n. It holds all of a ring whose psi is a multiple of 90°.
    """
    p, unit = prisms_of(magnet), magnet.corner_radius
    upper = np.flatnonzero(p.z + p.length / 2 > 0)
    blocks = [_prism(p, i, unit, size, edge_size) for i in upper]
    height = FAR + float((p.z + p.length / 2).max()) / unit

    def cylinder(radius):
        return occ.Cylinder((0, 0, 0), occ.Z, radius / unit, height)

    is_ideal = magnet.R is not None and magnet.thickness is None
    air = cylinder(magnet.R if is_ideal else FAR * unit)
    air.faces.name, air.faces.Min(occ.Z).name = "far", "middle"
    bore = occ.Cylinder((0, 0, 0), occ.Z, 0.7 * magnet.bore_radius / unit, height - FAR + 0.3)
    bore.maxh = edge_size
    solids = [*blocks, bore]
    if magnet.thickness is not None:
        solids += _iron(magnet, unit, height, wall_size)
    if wall_size:  # the air in which the stray field is read
        near = occ.Cylinder(
            (0, 0, 0), occ.Z, 1.2 * magnet.r_stray / unit, 1.2 * magnet.z_stray / unit
        )
        for solid in solids:
            near = near - solid
        near.maxh = 1.5 * size
        solids.append(near)
    for solid in solids:
        air = air - solid
    parts = _sector([air, *solids], magnet, height) if is_sector else [air, *solids]
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue(parts)).GenerateMesh(grading=0.5))
    mesh.Curve(order)

    J = {f"block{i}": (p.remanence[i].real, p.remanence[i].imag, 0) for i in upper}
    mu = {f"block{i}": _tensor(p, i) for i in upper} | {"wall": (magnet.mu_shield or 1) * ng.Id(3)}
    space = ng.H1(mesh, order=order, dirichlet="far")
    u, v = space.TnT()
    with ng.TaskManager():
        energy = mesh.MaterialCF(mu, ng.Id(3)) * ng.grad(u) * ng.grad(v) * ng.dx
        matrix = ng.BilinearForm(energy, symmetric=True).Assemble().mat
        load = ng.LinearForm(mesh.MaterialCF(J, (0, 0, 0)) * ng.grad(v) * ng.dx).Assemble().vec
        phi = ng.GridFunction(space)
        phi.vec.data = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load
        if magnet.model.shield == "saturating":
            _saturate(phi, mesh.MaterialCF(mu, ng.Id(3)), mesh.MaterialCF(J, (0, 0, 0)), magnet)
    return lambda points: -ng.grad(phi)(mesh(*np.ascontiguousarray(np.transpose(points)) / unit))


def _iron(magnet, unit, height, size):
    shield = shield_of(magnet)

    def cylinder(radius, top):
        return occ.Cylinder((0, 0, 0), occ.Z, radius / unit, min(top / unit, height))

    iron = cylinder(shield.outer_radius, shield.half_length) - cylinder(
        shield.R, shield.half_hollow
    )
    if shield.aperture:
        iron = iron - cylinder(shield.aperture, np.inf)
    if not shield.is_finite:
        iron.faces.Max(occ.Z).name = "far"
    if size:
        iron.maxh = size
    return [iron.mat("wall")]


def _sector(solids, magnet, height):
    """The potential of a skew ring vanishes on the far side, and that of a normal one on θ = 0."""
    angle = np.pi / 2 / (magnet.k - 1)
    rays = 3 * FAR * np.exp(1j * angle * np.array([0, 0.5, 1]))
    wedge = _upright([0j, *rays], -1.0, height + 1)
    side = rays[2 if abs(np.cos(magnet.psi)) > 0.5 else 0] / 2
    wedge.faces.Nearest((side.real, side.imag, height / 2)).name = "far"
    return [
        part for part in (solid * wedge for solid in solids) if part.solids and part.mass > 1e-9
    ]


def _saturate(phi, mu, J, magnet):
    """Newton's method from the linear solution. A step is halved until it does not overshoot."""
    h = np.append(0, np.geomspace(1e-6, 1e3, 300))
    secant = 1 + np.asarray(steel.susceptibility(shield_of(magnet).curve, h**2))
    g, (u, v) = ng.grad(phi), phi.space.TnT()
    size, du, dv = ng.sqrt(g * g + 1e-24), ng.grad(u), ng.grad(v)
    across, along = (
        ng.BSpline(2, [0, *h], list(x))(size) for x in (secant, np.gradient(secant * h, h))
    )
    wall, rest = ng.dx("wall"), ng.dx(~phi.space.mesh.Materials("wall"))
    residual = ng.LinearForm((mu * g - J) * dv * rest + across * g * dv * wall)
    in_wall = across * du * dv + (along - across) * (g * du) * (g * dv) / (size * size)
    tangent = ng.BilinearForm(mu * du * dv * rest + in_wall * wall, symmetric=True)
    step = phi.vec.CreateVector()
    for _ in range(20):
        inverse = tangent.Assemble().mat.Inverse(phi.space.FreeDofs(), inverse="sparsecholesky")
        step.data = inverse * residual.Assemble().vec
        if (decrement := step.InnerProduct(residual.vec)) < 1e-9:
            return
        phi.vec.data -= step
        for halvings in range(1, 10):
            if step.InnerProduct(residual.Assemble().vec) > -decrement / 2:
                break
            phi.vec.data += 0.5**halvings * step
    raise AssertionError(f"Newton's decrement is still {decrement:.1g}")


def _upright(outline, low, high):
    corners = [occ.Pnt(w.real, w.imag, low) for w in outline]
    sides = [occ.Segment(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    return occ.Prism(occ.Face(occ.Wire(sides)), occ.Vec(0, 0, high - low))


def _prism(p, i, unit, size, edge_size):
    low, high = max(0.0, p.z[i] - p.length[i] / 2) / unit, (p.z[i] + p.length[i] / 2) / unit
    solid = _upright(p.corners[i] / unit, low, high).mat(f"block{i}")
    solid.maxh, solid.edges.maxh = size, edge_size
    return solid


def _tensor(p, i):
    if p.mu_magnet is None:
        return ng.Id(3)
    easy = np.array([p.remanence[i].real, p.remanence[i].imag, 0]) / (abs(p.remanence[i]) or 1)
    along, across = p.mu_magnet[i], p.mu_transverse[i]
    matrix = across * np.eye(3) + (along - across) * np.outer(easy, easy)
    return ng.CF(tuple(matrix.ravel().tolist()), dims=(3, 3))
