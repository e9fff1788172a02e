"""The test between two groups that differ in size and in spread, beside Welch's on the same values.

    python -m benchmarks.study_level

Each subject is one normal value here, so that Welch's test applies and many studies are quick.
"""

import numpy as np
import pandas as pd
from scipy import stats

from pm_cgpr.studies import effects
from pm_cgpr.studies.design import Design, Factor

CASES = [((3, 12), 3), ((3, 12), 1), ((5, 20), 3), ((8, 24), 2), ((3, 3), 3), ((10, 10), 3)]


def p_values(
    sizes: tuple[int, int], spread: float, studies: int, effect: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Ours and Welch's. The first group has `spread` times the second's sd.

    `effect` is in standard errors of the difference.
    """
    groups = np.repeat([0, 1], sizes)
    design = Design(
        factors=[Factor(name="group", levels=["first", "second"], is_within=False)],
        subjects=list(map(str, range(len(groups)))),
        groups=groups,
        covariates=pd.DataFrame(index=range(len(groups))),
        trial_covariates=[],
    )
    y = np.random.default_rng(0).normal(size=(studies, len(groups))) * np.where(groups, 1, spread)
    y += effect * groups * np.sqrt(spread**2 / sizes[0] + 1 / sizes[1])
    ours = [effects.p_value(design, design.terms[1], x[:, None], k) for k, x in enumerate(y)]
    welch = stats.ttest_ind(y[:, groups == 0], y[:, groups == 1], axis=1, equal_var=False)
    return np.array(ours), welch.pvalue


if __name__ == "__main__":
    for sizes, spread in CASES:
        none, some = (np.array(p_values(sizes, spread, 5000, effect)) for effect in (0, 3))
        shares = [np.mean(none < 0.1, 1), np.mean(none < 0.01, 1), np.mean(some < 0.1, 1)]
        at_10, at_1, power = ("{:.1%} ({:.1%})".format(*x) for x in shares)
        print(f"{sizes}, sd {spread}: p < 0.1 {at_10}; p < 0.01 {at_1}; finds 3 errors {power}")
