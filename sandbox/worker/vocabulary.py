"""Every name a candidate may use. The gate checks against it; the runtime is built from it.

Nothing here reaches a file, a raw buffer, a pickle, a foreign function or the interpreter.
"""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DISTRIBUTIONS = """
    beta binomial chisquare choice dirichlet exponential gamma geometric gumbel laplace logistic
    lognormal multinomial multivariate_normal normal permutation poisson random rayleigh shuffle
    standard_cauchy standard_exponential standard_gamma standard_normal standard_t triangular
    uniform weibull f hypergeometric logseries negative_binomial noncentral_chisquare noncentral_f
    pareto power vonmises wald zipf
"""
GENERATOR = words(_DISTRIBUTIONS + "integers multivariate_hypergeometric permuted")
RANDOM_STATE = words(_DISTRIBUTIONS + "rand randint randn random_integers random_sample")
RANDOM = words("""
    betavariate choice choices expovariate gammavariate gauss getrandbits lognormvariate
    normalvariate randint random randrange sample shuffle triangular uniform paretovariate
    vonmisesvariate weibullvariate
""")
BIT_GENERATORS = words("MT19937 PCG64 PCG64DXSM Philox SFC64 SeedSequence")

# Each kind of series: its module, its class, the prefix of its functions, and those it alone has.
_SERIES = (
    ("polynomial", "Polynomial", "poly", "polyvalfromroots"),
    ("chebyshev", "Chebyshev", "cheb", "chebinterpolate chebpts1 chebpts2"),
    ("hermite", "Hermite", "herm", ""),
    ("hermite_e", "HermiteE", "herme", ""),
    ("laguerre", "Laguerre", "lag", ""),
    ("legendre", "Legendre", "leg", ""),
)
_SERIES_FUNCTIONS = words("""
    add companion der div fit fromroots grid2d grid3d int line mul mulx pow roots sub trim val val2d
    val3d vander vander2d vander3d
""")
_COMPLEX_MATH = words("arccos arcsin arctanh log log10 log2 logn power sqrt")


def _series_members(kind: str, prefix: str, own: str) -> frozenset[str]:
    if prefix != "poly":
        own += f" {prefix}gauss {prefix}weight {prefix}2poly poly2{prefix}"
    return words(own) | {kind, *(prefix + name for name in _SERIES_FUNCTIONS)}


# A name that the installed numpy lacks is an AttributeError when it is used, as in plain Python.
MODULES = {
    "numpy": words("""
        linalg random fft polynomial ma emath exceptions lib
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
        False_ True_ byte cdouble clongdouble complex256 complexfloating csingle float128 generic
        half inexact intc long longdouble longlong short signedinteger single ubyte uint uintc uintp
        ulong ulonglong unsignedinteger ushort dtype can_cast common_type isdtype issubdtype
        min_scalar_type promote_types result_type astype geterr acosh asinh atanh apply_over_axes
        array_equiv asarray_chkfinite asfortranarray asmatrix matrix atleast_3d bartlett blackman
        hamming hanning kaiser i0 bitwise_count bitwise_invert bitwise_left_shift bitwise_not
        bitwise_right_shift left_shift right_shift packbits unpackbits broadcast broadcast_shapes
        concat cumulative_prod cumulative_sum dsplit einsum_path fix frexp ldexp frompyfunc
        histogram2d histogram_bin_edges histogramdd index_exp s_ mgrid ogrid iscomplex isfortran
        isrealobj iterable logaddexp2 mask_indices matvec vecmat may_share_memory shares_memory
        nancumprod nancumsum permute_dims place poly poly1d polyadd polydiv polyint polymul polysub
        put_along_axis ravel_multi_index require rollaxis row_stack setxor1d sort_complex
        tril_indices_from triu_indices_from trim_zeros unique_all unique_counts unique_inverse
        unique_values unstack in1d trapz
    """),
    "numpy.linalg": words("""
        LinAlgError cholesky cond det diagonal eig eigh eigvals eigvalsh inv lstsq matmul
        matrix_norm matrix_power matrix_rank multi_dot norm outer pinv qr slogdet solve svd svdvals
        trace vector_norm cross matrix_transpose tensordot tensorinv tensorsolve vecdot
    """),
    "numpy.fft": words("""
        fft fft2 fftfreq fftn fftshift hfft ifft ifft2 ifftn ifftshift ihfft irfft irfft2 irfftn
        rfft rfft2 rfftfreq rfftn
    """),
    "numpy.random": RANDOM_STATE.union(
        BIT_GENERATORS, words("seed default_rng Generator RandomState ranf sample")
    ),
    "numpy.polynomial": frozenset(name for series in _SERIES for name in series[:2]),
    **{f"numpy.polynomial.{module}": _series_members(*rest) for module, *rest in _SERIES},
    "numpy.ma": words("""
        MAError MaskError MaskType MaskedArray abs absolute add all allclose allequal alltrue amax
        amin angle anom anomalies any append apply_along_axis apply_over_axes arange arccos arccosh
        arcsin arcsinh arctan arctan2 arctanh argmax argmin argsort around array asanyarray asarray
        atleast_1d atleast_2d atleast_3d average bitwise_and bitwise_or bitwise_xor bool_ ceil
        choose clip clump_masked clump_unmasked column_stack common_fill_value compress
        compress_cols compress_nd compress_rowcols compress_rows compressed concatenate conjugate
        convolve copy corrcoef correlate cos cosh count count_masked cov cumprod cumsum
        default_fill_value diag diagflat diagonal diff divide dot dstack ediff1d equal exp
        expand_dims fabs filled fix_invalid flatnotmasked_contiguous flatnotmasked_edges
        flatten_mask floor floor_divide fmod fromfunction getdata getmask getmaskarray greater
        greater_equal harden_mask hsplit hstack hypot identity in1d indices inner innerproduct
        intersect1d isMA isMaskedArray is_mask is_masked isarray isin left_shift less less_equal log
        log10 log2 logical_and logical_not logical_or logical_xor make_mask make_mask_none mask_cols
        mask_or mask_rowcols mask_rows masked masked_array masked_equal masked_greater
        masked_greater_equal masked_inside masked_invalid masked_less masked_less_equal
        masked_not_equal masked_outside masked_singleton masked_values masked_where max maximum
        maximum_fill_value mean median min minimum minimum_fill_value mod multiply ndenumerate ndim
        negative nomask nonzero not_equal notmasked_contiguous notmasked_edges ones ones_like outer
        outerproduct polyfit power prod product ptp put putmask ravel remainder repeat reshape
        resize right_shift round round_ row_stack set_fill_value setdiff1d setxor1d shape sin sinh
        size soften_mask sometrue sort sqrt squeeze stack std subtract sum swapaxes take tan tanh
        trace transpose true_divide union1d unique vander var vstack where zeros zeros_like
    """),
    "numpy.emath": _COMPLEX_MATH,
    "numpy.exceptions": words("""
        AxisError ComplexWarning DTypePromotionError ModuleDeprecationWarning RankWarning
        TooHardError VisibleDeprecationWarning
    """),
    "numpy.lib": words("scimath stride_tricks"),
    "numpy.lib.scimath": _COMPLEX_MATH,
    "numpy.lib.stride_tricks": words("sliding_window_view"),
    "math": words("""
        acos acosh asin asinh atan atan2 atanh cbrt ceil comb copysign cos cosh degrees dist e erf
        erfc exp exp2 expm1 fabs factorial floor fmod frexp fsum gamma gcd hypot inf isclose
        isfinite isinf isnan isqrt lcm ldexp lgamma log log10 log1p log2 modf nan perm pi pow prod
        radians remainder sin sinh sqrt tan tanh tau trunc nextafter ulp
    """),
    "cmath": words("""
        acos acosh asin asinh atan atanh cos cosh e exp inf infj isclose isfinite isinf isnan log
        log10 nan nanj phase pi polar rect sin sinh sqrt tan tanh tau
    """),
    "itertools": words("""
        accumulate chain combinations combinations_with_replacement compress count cycle dropwhile
        filterfalse groupby islice pairwise permutations product repeat starmap takewhile tee
        zip_longest
    """),
    "functools": words("reduce"),
    "random": RANDOM | {"seed", "Random"},
}

# Modules that need no import, by the name they go under.
PREDEFINED = {"np": "numpy"} | {name: name for name in MODULES if not name.startswith("numpy")}

BUILTINS = words("""
    abs all any bool callable complex dict divmod enumerate filter float frozenset int isinstance
    iter len list map max min next pow range reversed round set slice sorted sum tuple zip
    ArithmeticError AssertionError AttributeError Exception FloatingPointError IndexError KeyError
    LookupError NameError NotImplementedError OverflowError RuntimeError RuntimeWarning
    StopIteration TypeError ValueError ZeroDivisionError RecursionError UnboundLocalError
    UserWarning Warning
""")

# Attributes of values, by the kind of value that has them.
ARRAY = words("""
    T mT all any argmax argmin argpartition argsort astype clip conj conjugate copy cumprod cumsum
    diagonal dot dtype fill flat flatten imag is_integer item max mean min ndim nonzero prod ravel
    real repeat reshape round searchsorted shape size sort squeeze std sum swapaxes take tolist
    trace transpose var choose compress itemsize nbytes partition put
""")
MATRIX = ARRAY | words("A A1 H I getA getA1 getH getI getT ptp")
MASKED_ARRAY = ARRAY | words("anom compressed count fill_value filled mask ptp")
SERIES = words("""
    basis cast coef convert copy cutdeg degree deriv fit fromroots has_samecoef has_samedomain
    has_sametype has_samewindow identity integ interpolate linspace mapparms roots trim truncate
""")
POLY1D = words("c coef coefficients coeffs deriv integ o order r roots")
NUMBER = words("as_integer_ratio bit_count bit_length conjugate imag is_integer real")
COLLECTION = words("""
    add append clear copy count difference discard extend get index insert intersection items keys
    pop remove reverse setdefault sort union update values isdisjoint issubset issuperset popitem
    symmetric_difference start step stop
""")
DECOMPOSITION = words(
    "Q R S U Vh counts eigenvalues eigenvectors indices inverse_indices logabsdet sign"
)
UFUNC = words("accumulate at outer reduce reduceat")
NUMBER_LIMITS = words("""
    bits dtype eps epsneg iexp machep max maxexp min minexp negep nexp nmant precision resolution
    smallest_normal smallest_subnormal tiny
""")

ATTRIBUTES = ARRAY.union(
    NUMBER, COLLECTION, DECOMPOSITION, UFUNC, NUMBER_LIMITS, GENERATOR, RANDOM_STATE, RANDOM
).union(MATRIX, MASKED_ARRAY, SERIES, POLY1D, {"from_iterable", "seed"})
