"""A recording as an ArviZ group."""

import xarray as xr

from pm_cgpr.data.recording import Recording


def observed_data(recording: Recording) -> xr.Dataset:
    axes = {"trial": recording.trials.labels} if recording.trials else {}
    axes["time"] = recording.clock.to_user(recording.t + recording.origin)
    return xr.Dataset({"y": (list(axes), recording.y)}, axes)
