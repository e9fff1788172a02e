"""The filter on an even grid with gaps, a whole run of samples at a time.

The covariance at lag k is hᵀ Φᵏ g. Filter a run of length L as if nothing came before it. That
gives innovations z with variances d, a last mean c, and a part C of the last state's covariance
that the run explains. A first mean f would have taken uᵀ f from each z, and added E f to c. With

    A = Σ u uᵀ / d    a = Σ u z / d

that is all that the filter needs of the run, and runs of one length share A, C and E. If the past
explains the part S of the state's covariance, then with N = (I - S A)⁻¹, M = N S and r = a - A f

    S <- C + E M Eᵀ        f <- c + E (f - M r)
    -2 log p = Σ (log 2π d + z² / d) - log det N - (a + r)ᵀ f + rᵀ M r

So a sample costs as much as the state is long, and only a run costs the cube of that.
"""
