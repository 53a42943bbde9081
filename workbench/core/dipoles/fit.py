"""The single equivalent current dipole."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from itertools import pairwise, starmap
from typing import TypeVar

import numpy as np

from workbench.core.data import Array, Covariance, Dipoles, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import placed
from workbench.core.data.modalities import good_among, modality_of
from workbench.core.dipoles.companions import Companions
from workbench.core.dipoles.models.search import MultiSearch
from workbench.core.dipoles.search.patterns import Patterns, silent_in
from workbench.core.dipoles.search.positions import DipoleSearch, Located
from workbench.core.dipoles.search.rough_scan import rough_scan
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.dipoles.statistics import fit_statistics
from workbench.core.dipoles.uncertainty.electric import DistortedField, WithEeg
from workbench.core.dipoles.uncertainty.errors import PositionErrors, SensorKind
from workbench.core.errors import InputError
from workbench.core.feedback import checkpoint, progress
from workbench.core.forward.conductor import (
    CoilField,
    Conductor,
    LeadField,
    lead_and_gradient,
    search_region,
)
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.heads.skull_shapes import Reshaped
from workbench.core.noise.subspaces import as_measured
from workbench.core.noise.whitening import Whitener, fixed_noise, whitener
from workbench.core.running.parallel import in_order, serial_blas, thread_count

R = TypeVar("R")

_SAMPLES_AT_ONCE, _FEWEST_A_THREAD = 64, 8
_PARAMETERS, _FOR_A_PAIR = 6, 40
_MOST_OF_ALL = 0.75


class _Oriented:
    """The `CoilField` of the part of each moment that lies along the unit vector `direction`."""

    def __init__(self, field: CoilField, direction: Array) -> None:
        self._field, self.along = field, np.outer(direction, direction)

    def lead(self, sources: Array) -> Array:
        return self.along @ self._field.lead(sources)

    def slope(self, sources: Array, moments: Array) -> Array:
        return self._field.slope(sources, moments @ self.along)

    def lead_and_gradient(self, sources: Array) -> Array:
        return self.along @ lead_and_gradient(self._field, sources)


class DipoleFitter:
    """Fits dipoles to the good MEG and EEG channels among `rows`, in milliseconds once set up.

    `trials` is the number averaged in the data, to which `noise` is scaled. `position` (3,) and
    `orientation` (3,), in the head frame, fix what they name. A bare conductor as `head` counts as
    a model that was made without an MRI. `noise_title` names the noise in the results.

    The fit is plain least squares, unless the head adapts or it `is_wary`. Then it allows for a
    second source and for other activity in the sample, so that these do not pull the dipole away.
    It then also `balances` MEG and EEG: it fits the errors of both their models with the dipole.
    """

    def __init__(
        self,
        sensors: Sensors,
        rows: Array,
        head: HeadModel | Conductor,
        noise: Covariance,
        trials: float,
        position: Array | None = None,
        orientation: Array | None = None,
        noise_title: str = "",
        is_wary: bool = False,
        balances: bool = False,
    ) -> None:
        rows = good_among(sensors, rows)
        self.modality = modality_of(sensors, rows)
        if self.modality != "eeg":
            sensors.head_position()
        self.head = head if isinstance(head, HeadModel) else HeadModel(head, "")
        self._is_wary = is_wary or (self.head.adapts and self.modality != "eeg")
        self._balances = self.modality == "both" and (balances or self._is_wary)
        self.adapts = self._balances or (self.head.adapts and self.modality != "eeg")
        self.noise_title, conductor = noise_title, self.head.conductor
        self.sensors, self.conductor = sensors, conductor
        self.whitener = whitener(sensors, rows, noise, trials)
        self.rows = self.whitener.rows
        if self.whitener.rank <= _PARAMETERS:
            raise InputError(
                f"The {len(self.rows)} channels hold {self.whitener.rank} independent signals, "
                "too few to fit a dipole. Select at least 20 channels."
            )
        self._meg, self._eeg = (
            SensorKind(white, _whitened(conductor, sensors, white)) if white else None
            for white in self._by_kind(self.whitener)
        )
        self.field = _joined(self._meg and self._meg.field, self._eeg and self._eeg.field)
        self.region = search_region(conductor, sensors)
        self._amounts: Array | None = None
        self.position, self._allowed = position, self._along(orientation)
        rough = None if self._eeg else rough_scan(conductor, sensors, self.whitener)
        self._search = DipoleSearch(self.field, self.region, conductor.origin, rough)
        self.lattice = self._search.lattice  # Of free dipoles, even if this fitter's are not.
        if position is not None:
            self._check_position(position)
        elif orientation is not None:
            self._search = DipoleSearch(self._allowed, self.region, conductor.origin)

    def _by_kind(self, white: Whitener) -> tuple[Whitener | None, Whitener | None]:
        if white.kinds:
            return white.kinds[0], white.kinds[1]
        return (white, None) if self.modality == "meg" else (None, white)

    def _along(self, orientation: Array | None) -> CoilField:
        if orientation is None:
            return self.field
        if not orientation.any():
            raise InputError("The orientation 0 0 0 has no direction. Give one such as 0 1 0.")
        return _Oriented(self.field, unit(orientation / np.abs(orientation).max()))

    def _check_position(self, position: Array) -> None:
        place = "The position ({:g}, {:g}, {:g}) mm".format(*position * 1e3)
        if np.abs(position).max() > 1 or self.region.clearance(position[None])[0][0] < -1e-4:
            raise InputError(
                f"{place} is outside the head model's room for sources. Give it in millimetres "
                "in the head frame."
            )
        free, allowed = (
            np.linalg.norm(f.lead(position[None])) for f in (self.field, self._allowed)
        )
        if self._eeg:
            return
        if np.linalg.norm(position - self.conductor.origin) < 1e-4 or not free > 0:
            raise InputError(f"{place} is the head model's centre, which gives no field. Move it.")
        if allowed < 1e-3 * free:
            raise InputError(
                "That orientation is radial at that position, and gives no field. Turn it."
            )

    @cached_property
    def _everywhere(self) -> tuple[Array, LeadField]:
        rows, own = placed(self.sensors), self._meg and self._meg.field
        if self._meg and isinstance(own, LeadField) and _shares(rows, self._meg.whitener.rows):
            return rows, own.without_operator()
        return rows, LeadField(self.conductor, self.sensors, rows)

    @cached_property
    def _electrodes(self) -> tuple[Array, CoilField]:
        """The good electrodes that have a place, and their potentials."""
        assert self._eeg and isinstance(self._eeg.field, LeadField)
        rows = np.intersect1d(placed_electrodes(self.sensors), self.sensors.of_kind("eeg"))
        if len(rows) <= len(self._eeg.whitener.rows):
            return self._eeg.whitener.rows, self._eeg.field.without_operator()
        return rows, LeadField(self.head.conductor, self.sensors, rows)

    @cached_property
    def errors(self) -> PositionErrors:
        """What may have displaced this fitter's dipoles."""
        return PositionErrors(
            self.sensors,
            self.head,
            self._meg,
            self._eeg,
            self._allowed,
            self.lattice,
            self._balances,
        )

    def reshaped(self, amounts: Array) -> "DipoleFitter":
        """Return a fitter of free dipoles in the head that has these `amounts` of its `errors`."""
        other, meg, (electric, shapes) = copy(self), self._meg, self.errors.parted(amounts)
        other.errors = self.errors
        if meg and self.adapts:
            vars(other).pop("_everywhere", None)
            other.conductor = Reshaped(self.head.conductor, self.errors.shapes, shapes)
            white = meg.whitener
            meg = SensorKind(white, _whitened(other.conductor, self.sensors, white))
        other._meg, other._amounts = meg, electric
        eeg = self._eeg and other._distorted(self._eeg.field)
        other._allowed = other.field = _joined(meg and meg.field, eeg)
        other._search = DipoleSearch(other.field, self.region, self.conductor.origin)
        other.lattice = other._search.lattice
        return other

    def _distorted(self, potentials: CoilField) -> CoilField:
        if self._amounts is None:
            return potentials
        return DistortedField(potentials, self.errors.distortion, self._amounts, self.region)

    def patterns(self, position: Array, moment: Array, amounts: Array | None = None) -> Array:
        """Each dipole's field (n, all channels) at 1 A·m, cleaned as the data.

        It is 0 beside the kinds that are fitted, and the EEG has the average reference. `amounts`
        (n, count) are those of the `errors` that were fitted with each. Of the EEG's, only the gain
        counts, so that a poor g shows where it disagrees with the MEG.
        """
        patterns, directions = np.zeros((len(self.sensors), len(position))), unit(moment)
        electric, shapes = (None, None) if amounts is None else self.errors.parted(amounts)
        if self._meg:
            rows, field = self._everywhere
            patterns[rows] = (directions[:, None] @ field.lead(position))[:, 0].T
            if shapes is not None and self.adapts:
                change = self.errors.shapes.change(self._sheet, position, directions, shapes)
                patterns[rows] += change.T
        if self._eeg:
            rows, potentials = self._electrodes
            volts = (directions[:, None] @ self._distorted(potentials).lead(position))[:, 0].T
            gain = 1.0 if electric is None else self.errors.distortion.gain(electric)
            patterns[rows] = gain * (volts - volts.mean(axis=0))
        return as_measured(self.sensors, patterns).T

    @cached_property
    def _sheet(self) -> Array:
        return self.errors.shapes.leads(self._everywhere[1])

    @cached_property
    def _fixed_weights(self) -> Whitener:
        return whitener(self.sensors, self.rows, fixed_noise(self.sensors))

    def fixed_goodness(self, data: Array, modelled: Array) -> Array:
        """Return Xfit's g (n,) of `modelled` against `data`, both (n, all channels)."""
        return _goodness(self._fixed_weights, data, modelled)

    def agreement(self, data: Array, modelled: Array) -> dict[str, Array]:
        """Return the same, and g and the residual of each kind, as fields of `Dipoles`."""
        whole = self.fixed_goodness(data, modelled)
        goodness, residuals = np.full((2, len(data), 2), np.nan)
        pairs = zip(self._by_kind(self.whitener), self._by_kind(self._fixed_weights), strict=True)
        for at, (white, fixed) in enumerate(pairs):
            if white and fixed:
                left = white((data - modelled)[:, white.rows])
                goodness[:, at] = _goodness(fixed, data, modelled) if self.whitener.kinds else whole
                residuals[:, at] = np.sqrt(np.vecdot(left, left) / white.rank)
        return {"fixed_goodness": whole, "kind_goodness": goodness, "kind_residuals": residuals}

    def locate(self, white: Array, exact: bool = True) -> tuple[Array, Array]:
        """Positions (n, 3) and moments (n, 3) of least squares for whitened samples (n, m)."""
        self._set_up_search()
        found = _by_blocks(lambda block: self._located(white[block], exact)[:2], len(white))
        position, moment = map(np.concatenate, zip(*found, strict=True))
        return position, moment

    def _located(self, white: Array, exact: bool) -> Located:
        if self.position is None:
            return self._search.best(white, exact)
        leads = lead_and_gradient(self._allowed, self.position[None])
        patterns = Patterns.of(leads[:, 0], silent_in(self._allowed))
        moments = white @ patterns.basis[0].T @ patterns.moments[0]
        return Located(
            np.tile(self.position, (len(white), 1)), moments, leads.repeat(len(white), 0)
        )

    def whiten(self, data: Array, times: Array) -> Array:
        """Whiten `data` (all channels, n) into (n, m), refusing samples that cannot be fitted."""
        chosen = data[self.rows]
        if not np.isfinite(chosen).all():
            row, sample = np.argwhere(~np.isfinite(chosen))[0]
            raise InputError(
                f"{self.sensors.names[self.rows[row]]} has no valid value at "
                f"{times[sample] * 1e3:z.1f} ms. Mark it bad, or choose another time."
            )
        return self.whitener(np.ascontiguousarray(chosen.T))

    def fit(self, data: Array, times: Array) -> Dipoles:
        """One dipole for each column of `data` (all channels, n), measured at `times` (n,).

        Samples whose field is exactly zero have no dipole, and are left out.
        """
        white = self.whiten(data, times)
        silent = ~white.any(axis=1)
        if silent.all():
            raise InputError("The field is zero on the selected channels at that time.")
        white, times, data = white[~silent], times[~silent], data.T[~silent]
        self._set_up()
        parts = _by_blocks(lambda block: self._columns(white[block], data[block]), len(white), True)
        return Dipoles.of(
            times,
            origin=np.tile(self.conductor.origin, (len(times), 1)),
            noise=np.full(len(times), self._gradiometer_noise),
            channels=self.sensors.names_of(self.rows),
            head_model=self.head.title,
            noise_model=self.noise_title,
            **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        )

    def _set_up(self) -> None:
        """Make what all samples share, where warnings are heard. A thread of the pool must not wait
        for one of these, since whoever is making it may be waiting for the pool."""
        _ = self.errors, self._fixed_weights, self._eeg and self._electrodes
        _ = self._meg and (self._everywhere, self.adapts and self._sheet)
        self._set_up_search()

    def _set_up_search(self) -> None:
        if self.position is None:
            _ = self._search.lattice.single

    @cached_property
    def _sees_all(self) -> bool:
        """Channels that were chosen around one pattern cannot place a second source."""
        kinds = {self.sensors.kinds[row] for row in self.rows}
        is_whole = len(self.rows) > _MOST_OF_ALL * len(self.sensors.of_kind(*kinds))
        return is_whole and self.whitener.rank >= _FOR_A_PAIR

    @cached_property
    def _companions(self) -> Companions:
        return Companions(self.lattice, MultiSearch(self.field, self.region, self.conductor.origin))

    def _columns(self, white: Array, data: Array) -> dict[str, Array]:
        moves = self.position is None
        own, found = white, self._located(white, exact=not self._is_wary)
        if self._is_wary and moves and self._allowed is self.field and self._sees_all:
            own, found = self._companions.parted(white, found)
        position, moment, amounts, errors, _ = self.errors.settled(
            own, found.position, found.moment, moves, self._is_wary, found.leads
        )
        has_moved = not np.array_equal(position, found.position)
        leads = lead_and_gradient(self._allowed, position) if has_moved else found.leads
        tangent = Tangent.of(leads, silent_in(self._allowed), moment)
        origin, rank = self.conductor.origin, self.whitener.rank
        patterns = self.patterns(position, moment, amounts)
        modelled = patterns * np.linalg.norm(moment, axis=1, keepdims=True)
        added: Array | float = 0.0
        if amounts is not None and self._eeg:
            rigid = (moment[:, None] @ self.field.lead(position))[:, 0]
            added = self.whitener(modelled[:, self.rows]) - rigid
        elif amounts is not None:
            added = self.errors.added(position, moment, amounts)
        return fit_statistics(tangent, rank, origin, white, position, moves, added) | {
            "position": position,
            "moment": moment,
            "patterns": patterns,
            "errors": errors,
            **self.agreement(data, modelled),
        }

    @cached_property
    def _gradiometer_noise(self) -> float:
        planar = np.isin(self.rows, self.sensors.of_kind("grad"))
        return float(self.whitener.deviations[planar].mean()) if planar.any() else np.nan


def _by_blocks(work: Callable[[slice], R], count: int, reports: bool = False) -> list[R]:
    """Call `work` on blocks of `count` samples, in threads if there are enough of them."""
    number = max(-(-count // _SAMPLES_AT_ONCE), min(thread_count(), count // _FEWEST_A_THREAD))
    with serial_blas():
        if number <= 1:
            return [work(slice(None))]
        blocks, parts = pairwise(count * k // number for k in range(number + 1)), []
        for part in in_order(work, starmap(slice, blocks)):
            parts.append(part)
            progress(len(parts) / number) if reports else checkpoint()
    return parts


def _shares(every: Array, fitted: Array) -> bool:
    """Whether the field of the `fitted` rows is cut from that of `every` coil, which a dipole's
    pattern needs anyway."""
    return len(fitted) > _MOST_OF_ALL * len(every) and bool(np.isin(fitted, every).all())


def _whitened(conductor: Conductor, sensors: Sensors, white: Whitener) -> LeadField:
    every = placed(sensors)
    if np.array_equal(every, white.rows) or not _shares(every, white.rows):
        return LeadField(conductor, sensors, white.rows, white)
    columns = every.searchsorted(white.rows)
    return LeadField(conductor, sensors, every, lambda fields: white(fields.take(columns, axis=1)))


def _joined(meg: CoilField | None, eeg: CoilField | None) -> CoilField:
    field = WithEeg(meg, eeg) if eeg else meg
    assert field
    return field


def _goodness(weights: Whitener, data: Array, modelled: Array) -> Array:
    measured, left = (weights(each[:, weights.rows]) for each in (data, data - modelled))
    powers = np.vecdot(measured, measured)
    return (powers - np.vecdot(left, left)) / np.where(powers > 0, powers, 1.0)
