"""`shim`: estimate the field from a map, search for the filling, and say what to expect."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.task import cautions_of, foretell, one_magnet, quietly
from halbax._engines.shim.estimate import estimate
from halbax._engines.shim.fields import ShimFields
from halbax._engines.shim.forecast import SAMPLES, Forecast, points_for
from halbax._engines.shim.reading import in_words, read_dipole_map
from halbax._engines.shim.result import ShimResult, shims_of
from halbax._engines.shim.room import check_room
from halbax._engines.shim.search import STEPS, Search
from halbax._engines.shim.slots import Slots
from halbax._engines.shim.verdict import Verdict
from halbax._engines.trim.field_map import read_noise
from halbax._errors import InputError, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.blocks import Blocks
from halbax._magnet.values import is_finite
from halbax._metrics.homogeneity import Homogeneity
from halbax._progress import activity, progress_bar
from halbax._study.study import Study

_CORRECTIONS = 4
_SETTLED = 0.02  # how far the full model may be from the search's, of the peak to peak


def shim(
    study: Study,
    measured: Any,
    *,
    noise: float | str | None = None,
    placed: Any = None,
    columns: Any = None,
    progress: bool | None = None,
) -> ShimResult:
    """Choose which slots of the trays get a cube, and at what angle, to flatten a measured dipole.

    docs/reference/shim.md describes the trays, the maps and the result.

    Args:
        study: A `Study` with `trays`, and with `r_ref` or a magnet. With a magnet, its shield and
            recoil act on the shims.
        measured: The path of a map, or a mapping of its columns, such as a DataFrame.
        noise: The rms noise of one reading, in T, or as "2 uT", "80 Hz" or "5 ppm". By default the
            map's own scatter gives it.
        placed: The shims that were in place for the map: an earlier `ShimResult`, or its table.
        columns: The map's own names for its columns, as {"B_mT": "Field"}, or a list of names.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    with quietly():
        magnet, r_ref = _magnet_and_sphere(study)
    if magnet is not None:
        foretell(study, "shim", 2 + _CORRECTIONS)
    with quietly():
        slots, plan = Slots.of(study.plan), study.plan
        check_room(slots, magnet, r_ref)
        placed = placed.to_columns() if isinstance(placed, ShimResult) else placed
        start = np.full(len(slots), np.nan) if placed is None else slots.read_filling(placed)
        fields, points = ShimFields(slots, magnet), points_for(r_ref)
        columns = plan.columns if columns is None and not plan.blocks else columns
        with activity("fitting the map"):
            found, direction = read_dipole_map(measured, columns, study, fields, r_ref)
            fields.B0 = (
                found.level * complex(*direction[:2]) / float(abs(found.reading_of(direction)))
            )
            stated = None if noise is None else read_noise(noise, found.level)
            mapped = estimate(found, fields, start, direction, points, stated)
        with activity("finding the field of each slot"):
            search = Search(forecast := Forecast(fields, mapped, start, points))
        with progress_bar(STEPS, "steps", enabled=progress) as advance:
            search.run(advance)
        with activity("checking the shims by the full model"):
            angles, B = _by_full_model(search, forecast)
        before, after = (Homogeneity.of_samples(r_ref, x) for x in (mapped.B[SAMPLES:], B))
        verdict = Verdict(fields, forecast, angles, before, B)
        of_study = () if magnet is None else cautions_of(study, study.design, {})
        result = ShimResult(
            slots=slots,
            shims=shims_of(angles),
            placed=shims_of(start),
            map_before=before,
            map_after=after,
            before=verdict.before,
            after=verdict.after,
            expected=verdict.expected,
            uncertainty=verdict.uncertainty,
            noise=mapped.noise,
            misfit=mapped.misfit,
            drift=mapped.drift,
            points=mapped.points,
            model=None if magnet is None else fields.with_shims(angles).model,
            requirements=verdict.checks(plan.goal),
            warnings=(*of_study, *found.cautions, *mapped.cautions, *verdict.cautions(search)),
            assumptions=(*mapped.notes, *_assumptions(fields, direction)),
        )
    warn(result.warnings)
    return result


def _magnet_and_sphere(study: object) -> tuple[Blocks | None, float]:
    if not isinstance(study, Study) or not study.plan.trays:
        raise InputError(
            'shim needs a study with trays. Add [[tray]] with r_c = "15 mm", M = 16, z = "2 mm", '
            'side = "2 mm" and Br = "1.3 T"; in Python, halbax.Study(r_ref=..., trays=[{...}]).'
        )
    if not study.plan.variants:
        return None, float(study.plan.values["r_ref"])  # type: ignore[arg-type]
    magnet = one_magnet(study, "shim")
    if not is_finite(magnet) or (blocks := Assembly.of(magnet).blocks).k != 2:
        raise InputError(
            "shim flattens a dipole with a length. Give the magnet k = 2 and a length, or leave "
            "the magnet out of the study, so that the map stands for it."
        )
    return blocks, float(blocks.r_ref)


def _by_full_model(search: Search, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """The filling and its B, by defect correction: the search's own model is linear."""
    latest, tried = search.best, []
    for _ in range(_CORRECTIONS):
        foreseen = forecast.samples(latest.angles)
        B = forecast.put_right(latest.angles)
        tried.append((forecast.score(latest.angles), latest.angles, B, forecast.rest))
        exact = forecast.samples(latest.angles)
        if np.ptp(exact - foreseen) <= _SETTLED * np.ptp(exact) or len(tried) == _CORRECTIONS:
            break
        last, latest = latest, search.corrected(latest)
        if np.array_equal(last.angles, latest.angles, equal_nan=True):
            break
    _, angles, B, forecast.rest = min(tried, key=lambda x: x[0])
    return angles, B


def _assumptions(fields: ShimFields, direction: np.ndarray) -> Iterator[str]:
    yield f"The field points {in_words(direction)}."
    if fields.magnet is not None:
        yield from assumptions(fields.magnet)
        return
    yield "With no model of the magnet, the shims act as in free space: no iron, and no blocks."
    if not fields.slots.is_rigid:
        yield "The cubes recoil in the field of the sphere, as they do well inside the bore."
