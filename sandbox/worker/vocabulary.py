"""Every name a candidate may use. The gate checks against it; the runtime is built from it.

Nothing here reaches a file, a raw buffer, a pickle, a foreign function or the interpreter.
"""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DISTRIBUTIONS = """
    beta binomial chisquare choice dirichlet exponential gamma geometric gumbel laplace logistic
    lognormal multinomial multivariate_normal normal permutation poisson random rayleigh shuffle
    standard_cauchy standard_exponential standard_gamma standard_normal standard_t triangular
    uniform weibull
"""
GENERATOR = words(_DISTRIBUTIONS + "integers permuted")
RANDOM_STATE = words(_DISTRIBUTIONS + "rand randint randn random_sample")
RANDOM = words("""
    betavariate choice choices expovariate gammavariate gauss getrandbits lognormvariate
    normalvariate randint random randrange sample shuffle triangular uniform
""")

MODULES = {
    "numpy": words("""
        linalg random fft
        e euler_gamma inf nan newaxis pi
        bool bool_ complex128 complex64 double float16 float32 float64 int16 int32 int64 int8 int_
        intp uint16 uint32 uint64 uint8 floating integer number ndarray finfo iinfo errstate
        seterr
        array asarray asanyarray ascontiguousarray copy copyto arange linspace logspace geomspace
        empty empty_like eye full full_like identity ones ones_like zeros zeros_like fromiter
        fromfunction meshgrid indices diag diagflat diagonal tri tril triu vander fill_diagonal
        diag_indices diag_indices_from tril_indices triu_indices ix_ r_ c_ ndindex ndenumerate
        append array_split atleast_1d atleast_2d block broadcast_arrays broadcast_to column_stack
        concatenate delete dstack expand_dims flip fliplr flipud hsplit hstack insert moveaxis ndim
        pad ravel repeat reshape resize roll rot90 shape size split squeeze stack swapaxes tile
        transpose matrix_transpose vsplit vstack
        abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh acos asin atan atan2
        angle around cbrt ceil clip conj conjugate copysign cos cosh deg2rad degrees divide divmod
        exp exp2 expm1 fabs float_power floor floor_divide fmax fmin fmod gcd heaviside hypot imag
        lcm log log10 log1p log2 logaddexp maximum minimum mod modf multiply nan_to_num negative
        nextafter positive pow power rad2deg radians real real_if_close reciprocal remainder rint
        round sign signbit sin sinc sinh spacing sqrt square subtract tan tanh true_divide trunc
        unwrap
        cross dot einsum inner kron matmul outer tensordot trace vdot vecdot
        all allclose any array_equal equal greater greater_equal isclose iscomplexobj isfinite isin
        isinf isnan isneginf isposinf isreal isscalar less less_equal logical_and logical_not
        logical_or logical_xor not_equal bitwise_and bitwise_or bitwise_xor invert
        amax amin argmax argmin argpartition argsort argwhere average bincount choose compress
        convolve corrcoef correlate count_nonzero cov cumprod cumsum diff digitize ediff1d extract
        flatnonzero gradient histogram interp intersect1d lexsort max mean median min nanargmax
        nanargmin nanmax nanmean nanmedian nanmin nanpercentile nanprod nanquantile nanstd nansum
        nanvar nonzero partition percentile piecewise polyder polyfit polyval prod ptp put putmask
        quantile roots searchsorted select setdiff1d sort std sum take take_along_axis trapezoid
        union1d unique unravel_index var where apply_along_axis vectorize
    """),
    "numpy.linalg": words("""
        LinAlgError cholesky cond det diagonal eig eigh eigvals eigvalsh inv lstsq matmul
        matrix_norm matrix_power matrix_rank multi_dot norm outer pinv qr slogdet solve svd svdvals
        trace vector_norm
    """),
    "numpy.fft": words("fft fftfreq fftshift ifft ifftshift irfft rfft rfftfreq"),
    "numpy.random": RANDOM_STATE | {"seed", "default_rng", "RandomState"},
    "math": words("""
        acos acosh asin asinh atan atan2 atanh cbrt ceil comb copysign cos cosh degrees dist e erf
        erfc exp exp2 expm1 fabs factorial floor fmod frexp fsum gamma gcd hypot inf isclose
        isfinite isinf isnan isqrt lcm ldexp lgamma log log10 log1p log2 modf nan perm pi pow prod
        radians remainder sin sinh sqrt tan tanh tau trunc
    """),
    "random": RANDOM | {"seed", "Random"},
}

# Modules that need no import, by the name they go under.
PREDEFINED = {"np": "numpy", "math": "math", "random": "random"}

BUILTINS = words("""
    abs all any bool callable complex dict divmod enumerate filter float frozenset int isinstance
    iter len list map max min next pow range reversed round set slice sorted sum tuple zip
    ArithmeticError AssertionError AttributeError Exception FloatingPointError IndexError KeyError
    LookupError NameError NotImplementedError OverflowError RuntimeError RuntimeWarning
    StopIteration TypeError ValueError ZeroDivisionError
""")

# Attributes of values, by the kind of value that has them.
ARRAY = words("""
    T mT all any argmax argmin argpartition argsort astype clip conj conjugate copy cumprod cumsum
    diagonal dot dtype fill flat flatten imag is_integer item max mean min ndim nonzero prod ravel
    real repeat reshape round searchsorted shape size sort squeeze std sum swapaxes take tolist
    trace transpose var
""")
NUMBER = words("bit_length conjugate imag is_integer real")
COLLECTION = words("""
    add append clear copy count difference discard extend get index insert intersection items keys
    pop remove reverse setdefault sort union update values
""")
DECOMPOSITION = words("Q R S U Vh eigenvalues eigenvectors logabsdet sign")
UFUNC = words("accumulate at outer reduce")
NUMBER_LIMITS = words("eps max min resolution smallest_normal tiny")

ATTRIBUTES = ARRAY.union(
    NUMBER, COLLECTION, DECOMPOSITION, UFUNC, NUMBER_LIMITS, GENERATOR, RANDOM_STATE, RANDOM
)
