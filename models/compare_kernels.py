"""Is there an alpha rhythm, and does it have harmonics?

The EEG is from Schalk et al. 2004 (PhysioNet, ODC-By 1.0). MNE downloads it, unless PM_CGPR_DATA
names a folder that holds it.
"""

import os
from pathlib import Path

import mne

import pm_cgpr as cg

DRAWS = int(os.environ.get("PM_CGPR_DRAWS", 1000))
KERNELS = {"harmonic": "harmonic", "periodic": "periodic", "no rhythm": None}

if __name__ == "__main__":
    folder = os.environ.get("PM_CGPR_DATA")
    path = Path(folder, "S002R02.edf") if folder else mne.datasets.eegbci.load_data(2, 2)[0]
    eyes_closed = cg.read(path, "O2").sel(time=slice(0, 30))

    # One band for all, the fit without a rhythm too: the background's priors are scaled to it.
    options = {"band": (8, 13), "method": "laplace", "draws": DRAWS, "random_seed": 1}
    fits = {name: cg.fit(eyes_closed, kernel=x, **options) for name, x in KERNELS.items()}
    table = cg.compare(fits)
    print(table.round(2))
    cg.plot_compare(table).savefig("comparison.png")
