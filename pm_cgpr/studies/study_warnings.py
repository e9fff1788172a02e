"""Reasons to doubt a study's effects, or to read them otherwise than as they first appear."""

from collections.abc import Mapping

import numpy as np

from pm_cgpr.io.names import listing
from pm_cgpr.studies import effects
from pm_cgpr.studies.curves import FLOOR, Curves
from pm_cgpr.studies.design import Term

_CLEAR = 3.0  # standard errors
_VARIES_BY = 0.5  # an evoked response's size, from trial to trial
_LEAST_PART = 0.02  # of the band's log amplitude
_LEAST_GAP, _PLAIN_GAP = 0.05, 0.25  # between two cells' shares of rhythm
_LARGE_CHANGE, _LARGE_PART = (
    0.15,
    0.4,
)  # of the background's log amplitude; and of the band's effect


def _cells_without_rhythm(curves: Curves, weights: np.ndarray, errors: float) -> list[str]:
    means, error = curves.in_groups(curves.scaled("rhythm")[0] @ weights)
    is_faint = means < errors * error
    return [name for name, at in curves.design.cells.items() if is_faint[at].any()]


def faint_rhythm(curves: Curves) -> list[str]:
    if not (cells := _cells_without_rhythm(curves, curves.reference, _CLEAR)):
        return []
    where = f" in {listing(cells, 6)}" if len(curves.design.cells) > 1 else ""
    return [
        f"No clear rhythm stands above the background{where}. amplitude_change and "
        "effects(of='rhythm') are then mostly noise. band_change and effects(of='band') still "
        "hold, for all that passes the filter."
    ]


def vanishing_rhythm(curves: Curves, weights: np.ndarray) -> list[str]:
    if not (cells := _cells_without_rhythm(curves, weights, FLOOR)):
        return []
    return [
        f"Over this window the rhythm cannot be told from none in {listing(cells, 6)}. Its log "
        "ratio may be far lower than the interval says, and a difference from another cell may "
        "only mean that. Take a longer window, or of='band'."
    ]


def when_locked(curves: Curves, time_unit: str | None, least: np.ndarray | float = 0.0) -> str:
    """Empty if it never is."""
    times = curves.bins.centers[(curves.evoked > least).any(axis=0)]
    return (
        f"between {times[0]:.3g} and {times[-1]:.3g} {time_unit or ''}".strip()
        if len(times)
        else ""
    )


def evoked_response(curves: Curves, is_removed: bool, time_unit: str | None) -> list[str]:
    if not is_removed:
        when = when_locked(curves, time_unit)
        message = f"An evoked response is locked to the event {when}, and counts as a change."
        return [f"{message} Leave remove_evoked out to take it off."] if when else []
    band = curves.scaled("band")[0].mean(axis=1)
    changes = band - (band @ curves.reference)[:, None]
    error = np.median(changes.std(axis=0)) / np.sqrt(len(band))
    # What is left has that share squared of the evoked power, and half shows in the amplitude.
    least_ratio = 2 * error / _VARIES_BY**2
    if not (when := when_locked(curves, time_unit, least_ratio / (1 + least_ratio))):
        return []
    return [
        f"An evoked response holds up to {curves.evoked.max():.0%} of the band's power {when}. Its "
        "mean was taken off, but what varies from trial to trial stays, and can pass for a rise of "
        "the rhythm there. Test a window that leaves it out."
    ]


def unequal_strengths(curves: Curves, seed: int) -> list[str]:
    """The band's change is the rhythm's, diluted by the background that passes with it."""
    design = curves.design
    rhythm, sizes = curves.scaled("rhythm")
    background, own_sizes = curves.scaled("background")
    total = (rhythm + background * own_sizes / sizes) @ curves.reference
    shares = rhythm @ curves.reference / curves.in_groups(total)[0]
    by_cell = np.clip([shares[at].mean() for at in design.cells.values()], 0, 1)
    by_cell = by_cell.reshape([len(x.levels) for x in design.factors])
    found = []
    for term in design.terms:
        if len(term.factors) == 1:
            k = [x.name for x in design.factors].index(term.name)
            factor, levels = design.factors[k], np.moveaxis(by_cell, k, 0)
            levels = levels.reshape(len(levels), -1).mean(axis=1)
            has_own_filters = term.name == "channel" or bool(
                design.subjects and not factor.is_within
            )
            p = effects.p_value(design, term, shares, seed)
            differs = p < (0.1 if has_own_filters else 0.002) and np.ptp(levels) > _LEAST_GAP
            if differs or (has_own_filters and np.ptp(levels) > _PLAIN_GAP):
                ends = [
                    f"{levels[x]:.0%} in {factor.levels[x]}"
                    for x in (levels.argmax(), levels.argmin())
                ]
                found.append(f"{term.name}: it has {' and '.join(ends)}")
        is_of_subjects = design.subjects and term.name in design.covariates
        if is_of_subjects and effects.p_value(design, term, shares, seed) < 0.05:
            found.append(f"{term.name}: it has more or less")
    return [
        f"The rhythm's strength differs by {x} of the band's power. The same change of a weaker "
        f"rhythm looks smaller in the band, so a term with {x.partition(':')[0]} may show only "
        "that. Check it with effects(of='rhythm')."
        for x in found
    ]


def _size(curves: Curves, quantity: str, term: Term, weights: np.ndarray) -> float:
    y = effects.response(term, curves.logs_to_estimate(quantity, weights))[..., 0]
    return float(np.linalg.norm(np.linalg.lstsq(curves.design.matrix, y)[0][term.columns]))


def changing_background(
    curves: Curves, quantity: str, tests: Mapping[str, effects.Test]
) -> list[str]:
    """`tests` are the background's."""
    share = np.nanmean(np.nansum(curves.values[2], -1) / np.nansum(curves.values[1:].sum(0), -1))
    names = []
    for term in effects.terms_of(curves):
        if (test := tests[term.name]).p_value > max(0.01, 2 * test.least_p):
            continue
        weights = test.where / test.where.sum()
        size = _size(curves, "background", term, weights)
        if quantity == "band":
            names += [term.name] * bool(
                share * size > _LARGE_PART * _size(curves, "band", term, weights)
            )
        else:
            names += [term.name] * bool(size > _LARGE_CHANGE and share * size > _LEAST_PART)
    if not names:
        return []
    seen = f"The background beside the band shows an effect too, in {listing(names)}."
    if quantity == "band":
        return [
            f"{seen} So the band's effect may be broadband, and not the rhythm's. Check it with "
            "effects(of='rhythm')."
        ]
    return [
        f"{seen} It is taken off on the assumption that the background changes alike within the "
        "band. If it does not, the rest passes for a change of the rhythm."
    ]


def few_units(curves: Curves, tests: Mapping[str, effects.Test]) -> list[str]:
    least = max((x.least_p for x in tests.values()), default=0)
    if least <= 0.05:
        return []
    count, units = len(curves.design.groups), curves.design.units
    return [
        f"With {count} {units}, no p_value can fall below {least:.2g}, however large the effect. "
        f"It takes six {units} to reach 0.05. Read the intervals instead."
    ]
