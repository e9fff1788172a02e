"""How the solvers are compiled."""

import numba
import numpy as np

from pm_cgpr.solvers.cache import key_on_the_sources

key_on_the_sources()


def _can_cache() -> bool:
    """Whether Numba finds a folder that it may write to. If not, it compiles in memory."""
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

OPTIONS = {
    "cache": _can_cache(),
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# A function that is called, not inlined, is one copy when freshly compiled and another when loaded
# from the cache. They round differently, and a seed would then not repeat the first fit's draws.
OPTIONS["forceinline"] = True

jit = numba.njit(nogil=True, **OPTIONS)
#: For calls so short that handing over the interpreter lock would cost more than they do.
jit_brief = numba.njit(**OPTIONS)
#: For functions that only compiled code calls. Their Python wrappers would take a while to build.
jit_inner = numba.njit(no_cpython_wrapper=True, **OPTIONS | {"cache": False})
#: The same, if they make no arrays. Counting references takes longer, to run and to compile, than
#: all else that they do.
jit_lean = numba.njit(no_cpython_wrapper=True, _nrt=False, **OPTIONS | {"cache": False})
#: Lean, and with exact arithmetic, so that they round alike without being copied into each caller.
jit_exact = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, error_model="numpy"
)
#: For a large function with one caller. LLVM would else work through all that it calls twice.
jit_pasted = numba.njit(inline="always")


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view, so that Numba compiles one version of each function."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
