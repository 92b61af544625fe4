"""The keywords and the string options of the library. They keep their spelling in normal form."""

from sandbox.worker.vocabulary import words

# `f` is missing because it is the normal form's name for the candidate.
LIBRARY_KEYWORDS = words("""
    A M N UPLO a a1 a2 a_max a_min abs_tol align all allow_masked alpha append ar ar1 ar2 arg1 arg2
    args arr array arrays ary assume_unique atol aweights axes axis axis1 axis2 axisa axisb axisc b
    base beta bias bins bit_generator bitorder c c1 c2 c_or_r cache casting check_valid choicelist
    choices coef colors compressed compute_uv condition condlist constant_values copy correction
    count counter counts cov cum_weights d data ddof decimals default deg density destination device
    df dfden dfnum dimensions dims discont divide doc domain dst dtype dx edge_order einsum_call
    element end_values endpoint endwith entropy equal_nan excluded fill_value fillvalue filt fp
    from_ full full_matrices func func1d funclist function fweights hard_mask hardmask hermitian
    high include_initial increasing ind indexing indices indices_or_sections initial int_type
    interpolation invalid invert iter iterable k kappa keep_mask keepdims key keys kind kth lam
    lambd lbnd left like loc low m m1 m2 mask mask_func masked_equal max max_work maxpower mean
    method min minlength mode msg_prefix mu multi_index n n_children_spawned nan nbad ndigits ndim
    ndmax ndmin neginf new_shape newshape ngood nin nonc norm nout npts nsample num obj object off
    offset optimize ord order other otypes out over overwrite_input p pad_width period pol pool_size
    population posinf pow prepend propagate_mask pvals pyfunc q r range rcond reflect_type rel_tol
    repeat repeats replace reps requirements retstep return_counts return_index return_indices
    return_inverse returned reverse right roots rowvar rtol s sample scale scl seed selectors seq
    seq_of_zeros series shape shift shrink shuffle side sigma signature size sorted sorter source
    sparse spawn_key src stable start stat_length step steps stop strict subok symbol target tensor
    test_elements third to to_begin to_end tol trim tup u under upper v val vals value values
    variable version w weights where window window_shape wrap writeable x xp y z
""")

# np.pad's mode "empty" is missing because it leaves memory uninitialised.
OPTIONS = words("""
    bool complex complex128 complex64 double single half longdouble f2 f4 f8 c8 c16 float float16
    float32 float64 i1 i2 i4 i8 int int16 int32 int64 int8 intp u1 u2 u4 u8 uint uint8 uint16 uint32
    uint64 <f4 <f8 <i4 <i8 numeric integral inf +inf -inf Inf +Inf -Inf INF -INF infinity -infinity
    Infinity -Infinity nan NaN NAN fro nuc A C F K L U W ij xy left right full same valid constant
    edge reflect symmetric wrap linear_ramp maximum minimum mean median even odd clip reduced
    complete r raw stable quicksort mergesort heapsort introselect sort table linear lower higher
    midpoint nearest inverted_cdf averaged_inverted_cdf closest_observation
    interpolated_inverted_cdf hazen weibull median_unbiased normal_unbiased auto fd doane scott
    stone rice sturges sqrt ortho forward backward no equiv safe same_kind same_value unsafe big
    little f b fb unscaled ignore warn raise greedy optimal cholesky eigh svd marginals count
""")
