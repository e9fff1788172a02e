"""One form of the spectrum as a PyMC model, with its peaks taken from our covariances."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pm_cgpr import cov
from pm_cgpr.spectra.analysis import aperiodic_measures
from pm_cgpr.spectra.averaging import Component
from pm_cgpr.spectra.whittle import HALF_WIDTHS, NARROWEST, PEAK, Whittle, peak_area

_ENVELOPES = {"expquad": pm.gp.cov.ExpQuad, "matern32": pm.gp.cov.Matern32}


def pymc_model(whittle: Whittle, component: Component) -> pm.Model:
    """Chains start at the mode, since the peaks could swap or settle elsewhere."""
    form, binned = component.form, whittle.binned
    coords = {"frequency": binned.frequency} | (
        {"part": np.arange(form.peaks)} if form.peaks else {}
    )
    with pm.Model(coords=coords, model=None) as model:
        values = {}
        for name in [*form.aperiodic_names, *(PEAK if form.peaks else ())]:
            values[name] = whittle.priors[name].variable(name, "part" if name in PEAK else None)
            start = component.mode[form.places[name]]
            model.set_initval(model[f"{name}_score"], start if name in PEAK else start[0])
        spectrum = whittle.power_law(values, binned.grid)
        for k in range(form.peaks):
            center, width, height = (values[name][k] for name in PEAK)
            bin_width = pt.interp(center, binned.frequency, binned.width)
            half_width = pt.sqrt((center * width / 2) ** 2 + (NARROWEST * bin_width) ** 2)
            variance = (
                height * whittle.power_law(values, center) * peak_area(form.envelope) * half_width
            )
            envelope = _ENVELOPES[form.envelope](1, HALF_WIDTHS[form.envelope] / half_width)
            kernel = cov.QuasiQuadrature(cov.Harmonic(center), envelope)
            spectrum += 2 * variance * kernel.power_spectral_density(2 * np.pi * binned.grid)
        for name, sign in (("low_pass", -1), ("high_pass", 1)):
            if name in values:
                spectrum *= pt.sigmoid(
                    sign * values[f"{name}_order"] * pt.log(binned.grid / values[name])
                )
        expected = pt.dot(binned.window, spectrum + whittle.floor(values))
        pm.Gamma(
            "power", binned.count, binned.count / expected, observed=binned.power, dims="frequency"
        )
        for name, value in aperiodic_measures(whittle, values).items():
            pm.Deterministic(name, value)
    return model
