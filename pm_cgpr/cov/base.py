"""The base class of complex covariances, and their sums and products."""

import functools
import numbers
from collections.abc import Callable
from operator import mul
from typing import TYPE_CHECKING, Any

import pytensor.tensor as pt
from pymc.gp import cov as pm_cov
from pytensor.tensor import TensorVariable

from pm_cgpr.cov import lags
from pm_cgpr.cov.lags import Parts, at_lags, lag_matrix, scalar, times_of
from pm_cgpr.cov.numeric import NumericKernels
from pm_cgpr.cov.per_trial import require_shared
from pm_cgpr.cov.spectrum import log_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_cgpr.plots.canvas import AnyAxes


def positive(value: Any, name: str) -> TensorVariable:
    if isinstance(value, numbers.Real) and not 0 < float(value) < float("inf"):
        raise ValueError(f"{name} must be positive and finite, not {value}.")
    return scalar(value, name)


class ComplexCovariance(pm_cov.Covariance):
    """A Hermitian covariance of one input, time.

    Calling it gives the real part, so it serves wherever a PyMC covariance does.

    Examples
    --------
    The examples of the methods go on from here.

    >>> import numpy as np, pymc as pm, pm_cgpr as cg
    >>> kernel = cg.cov.Harmonic(10) * pm.gp.cov.Matern32(1, 0.5)
    >>> X = np.array([[0.0], [0.025]])
    >>> kernel(X).eval().round(2)
    array([[1., 0.],
           [0., 1.]])
    """

    __array_ufunc__ = None  # so that NumPy numbers leave `number * cov` to us

    def full(self, X: Any, Xs: Any = None) -> TensorVariable:
        return require_shared(self._parts(X, Xs)[0])

    def diag(self, X: Any) -> TensorVariable:
        return at_lags(self, pt.zeros_like(times_of(X)))[0]

    def imag(self, X: Any, Xs: Any = None) -> TensorVariable:
        """Im k(X[j] - Xs[k]): the covariance of the imaginary part at X with the real at Xs.

        Parameters
        ----------
        X : (n, 1) array
        Xs : (m, 1) array, optional
            Times. `Xs` is `X` by default.

        Returns
        -------
        (n, m) TensorVariable

        Examples
        --------
        >>> kernel.imag(X).eval().round(2)[1]
        array([1., 0.])
        """
        real, imag = self._parts(X, Xs)
        return require_shared(pt.zeros_like(real) if imag is None else imag)

    def power_spectral_density(self, omega: Any) -> TensorVariable:
        """The real part's spectral density at angular frequencies, as `pm.gp.HSGP` needs it.

        Parameters
        ----------
        omega : (n,) or (n, 1) array
            In radians per unit of time.

        Returns
        -------
        (n,) TensorVariable

        Examples
        --------
        >>> density = kernel.power_spectral_density(2 * np.pi * np.arange(20)).eval()
        >>> int(density.argmax())
        10
        """
        omega = pt.cast(pt.as_tensor_variable(omega), "float64").ravel()
        both_sides = pt.exp(log_spectrum(self, omega)) + pt.exp(log_spectrum(self, -omega))
        return require_shared(both_sides / 2)

    def coherency(self, omega: Any) -> TensorVariable:
        """The coherency of the real and imaginary parts at angular frequencies.

        It is -i sign(omega) for exact quadrature, and smaller in size where an envelope leaks
        power to negative frequencies.

        Parameters
        ----------
        omega : (n,) or (n, 1) array
            In radians per unit of time.

        Returns
        -------
        complex (n,) TensorVariable

        Examples
        --------
        >>> kernel.coherency(2 * np.pi * np.array([10.0])).eval().imag.round(2)
        array([-1.])
        """
        omega = pt.cast(pt.as_tensor_variable(omega), "float64")
        omega = omega[:, 0] if omega.ndim == 2 else omega
        if self._is_analytic():
            return -1j * pt.sign(omega)
        contrast = log_spectrum(self, omega.ravel()) - log_spectrum(self, -omega.ravel())
        require_shared(contrast)
        return -1j * pt.tanh(contrast / 2).reshape(omega.shape, ndim=omega.ndim)

    def plot(self, max_lag: float | None = None, *, axes: "AnyAxes" = None) -> "Figure":
        """Draw the real part, the imaginary part and the spectrum. Parameters must be numbers.

        Parameters
        ----------
        max_lag : float, optional
            In units of time. By default it suits the kernel.
        axes : matplotlib Axes, optional
            Two to draw into.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = kernel.plot()
        """
        from pm_cgpr.plots.kernel import plot_kernel  # matplotlib loads only when it is needed

        (kernel,) = NumericKernels([[self]], ())({}, 1.0)
        return plot_kernel(kernel, max_lag, axes=axes)

    def _parts(self, X: Any, Xs: Any) -> Parts:
        return lags.at_signed_lags(self, lag_matrix(X, Xs))

    def _is_analytic(self) -> bool:
        """Whether the kernel has no power at negative frequencies."""
        return True

    def __add__(self, other: Any) -> "Sum":
        return Sum([self, pm_cov.Constant(other) if isinstance(other, numbers.Real) else other])

    def __mul__(self, other: Any) -> "ComplexCovariance":
        return Product([self, other])

    def __radd__(self, other: Any) -> "ComplexCovariance":
        return self if isinstance(other, int) and other == 0 else self + other  # for sum()

    def __rmul__(self, other: Any) -> "ComplexCovariance":
        return self * other

    def __pow__(self, other: Any) -> "ComplexCovariance":
        if not isinstance(other, numbers.Integral) or int(other) < 1:
            raise ValueError("A complex covariance can be raised only to a positive whole power.")
        return functools.reduce(mul, [self] * int(other))


class _Combination(ComplexCovariance):
    __call__ = pm_cov.BaseCovariance.__call__

    def diag(self, X: Any) -> TensorVariable:
        return super(ComplexCovariance, self).__call__(X, diag=True)

    def _parts(self, X: Any, Xs: Any) -> Parts:
        def evaluate(factor: Any) -> Parts:
            if isinstance(factor, ComplexCovariance):
                return factor._parts(X, Xs)
            if not isinstance(factor, pm_cov.BaseCovariance):
                return pt.as_tensor_variable(factor), None
            try:
                return at_lags(factor, pt.abs(lag_matrix(X, Xs)))
            except TypeError:  # not stationary, which plain PyMC models allow
                return factor(X, Xs), None

        return lags.combine(self, evaluate)

    def _is_analytic(self) -> bool:
        return all(
            factor._is_analytic()
            if isinstance(factor, ComplexCovariance)
            else not isinstance(factor, pm_cov.Covariance)
            for factor in self._factor_list
        )


class Sum(_Combination, pm_cov.Add):
    """A sum with at least one complex covariance in it."""

    def __mul__(self, other: Any) -> Any:
        """Modulated terms and real ones are known only as summands, so they are multiplied out."""
        ours = [x for x in self._factor_list if isinstance(x, ComplexCovariance)]
        if not all(map(lags.is_stationary, ours)) or (
            has_a_real_term(self) and lags.is_stationary(self) and lags.is_stationary(other)
        ):
            return Sum([_times(term, other) for term in self._factor_list])
        return Product([self, other])


def has_a_real_term(cov: Any) -> bool:
    return not all(isinstance(term, ComplexCovariance) for term in lags.summands(cov))


def _times(left: Any, right: Any) -> pm_cov.BaseCovariance:
    """PyMC cannot multiply its Constant by a number."""
    left, right = (x.c if isinstance(x, pm_cov.Constant) else x for x in (left, right))
    product = left * right
    return product if isinstance(product, pm_cov.BaseCovariance) else pm_cov.Constant(product)


class Product(_Combination, pm_cov.Prod):
    """A product with at least one complex covariance in it."""


def real_and_stationary(cov: Any, role: str) -> None:
    if not isinstance(cov, pm_cov.BaseCovariance):
        raise TypeError(f"{role} must be a PyMC covariance, not {type(cov).__name__}.")
    if at_lags(cov, pt.dscalar())[1] is not None:
        raise TypeError(f"{role} must be a real covariance, and {type(cov).__name__} is complex.")


def _deferring(operator: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(operator)
    def wrapper(self: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, ComplexCovariance) else operator(self, other)

    return wrapper


# PyMC's operators never defer to their right operand, so `ExpQuad(...) * Harmonic(...)` would lose
# its imaginary part. This changes nothing where both operands are PyMC's own.
pm_cov.BaseCovariance.__add__ = _deferring(pm_cov.BaseCovariance.__add__)
pm_cov.BaseCovariance.__mul__ = _deferring(pm_cov.BaseCovariance.__mul__)
