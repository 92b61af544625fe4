"""Every tuning constant of the winner's choice, with its reason.

The winner is the smallest program that gives up nothing worth having. A share is one of the loss,
unless it says otherwise. Effort is counted and not timed, so the choice is the same on any machine.
"""

# --- The price of size ---
#
# The n-th operation must lower the loss by n times this share, since each makes a program harder to
# follow than the last. So 24 operations must be 1.8% better than 20, but 8 only 0.5% better than 4.
OPERATION_PRICE = 2e-4
# Beyond this size the price is for the share by which a program grows: 1.8% for each tenth.
LONG_PROGRAM = 30
# However many operations it would save, no more is given up than this share of the best loss, or of
# the lead over the best baseline. So a program that is only just ahead of a baseline stays ahead,
# and one that is behind gives up nothing. Nor is a target that some program has met given up.
MOST_OF_LOSS, MOST_OF_LEAD = 0.05, 1 / 3
# Size has no price, and only a tie lets a smaller program win, in three kinds of run. A blind
# task's baselines hold its answer, and must have no part in the choice. A referee's loss may have
# no natural zero to measure shares from. And the paper's preset keeps to the paper's method.

# --- Ties ---
#
# Among programs that tie, the smallest wins, and then the one with the fewest digits. A tie is
# within one standard error of the paired differences between trajectories, and within this share,
# since a single bad trajectory has a standard error as large as its effect on the mean.
TIE = 1e-4
TIE_ON_A_LOG = 5e-3  # Less than this on a few real tracks does not carry over to new ones.
TIE_UNDER_A_REFEREE = 1e-2  # whose loss jumps from case to case
# A gap below this share ties whatever its standard error, which shrinks along with it.
ALWAYS_A_TIE = 1e-5
# Errors below this share of the truth's standard deviation are rounding, and all count as exact.
# Not so on a log, whose spread says where its tracks lie, and nothing of how precise they are.
EXACT_ERROR = 1e-6

# --- Chance, on a table ---
#
# A table of 60 rows has 12 for validation, and among thousands of programs some fit those by
# accident. So programs are compared on the n training and validation rows together, where fitting
# one idle number gains 1/n on average. These are multiples of that gain: chi-squared, in effect.
OPERATION_CHANCE = 4.0  # An operation was picked from many.
# Rounding one constant may cost this much, and so move it by the root of it in standard errors. A
# simple value is likelier to be the true one than others. A decimal is no truer than the fitted
# number, so all decimals together may cost only two such gains, or what size may give up.
WHOLE_OR_HALF_CHANCE, CLOSED_FORM_CHANCE, DECIMAL_CHANCE = 6.0, 5.0, 1.5
# Where a few rows have most of the error, n is lowered to match. But neither a tiny table nor a few
# wild rows may make everything look like chance.
FEWEST_ROWS, LEAST_SHARE_OF_ROWS = 20, 1 / 16
# Errors below this share of the truth's standard deviation hide no law. What is left to gain is
# mostly the noise of the largest rows, so fewer rows may count.
CLOSE_ERROR, FEWEST_ROWS_IF_CLOSE = 0.2, 10

# --- Chance, on a log ---
#
# The best baseline stands unless a program beats it, track by track, at this level. The interval
# that the test reports has the same level.
CONFIDENCE = 0.95
# With fewer tracks than this, so many stretches of time have to stand in for them.
FEWEST_TRACKS, STRETCHES = 3, 8
# Failing that, a simpler program wins with this share of the baseline's loss. A tie will not do:
# the search can fit a few tracks' biases, and so hide a worse filter.
SIMPLER_FILTER_LOSS = 0.95
# A written filter is tried so many standard deviations away, and may do worse there by this share.
ORIGIN_SHIFT, ORIGIN_TOLERANCE = 1000.0, 1e-3

# --- The finalists, which are scored as exported ---
#
# The front has as many points as Python runs in this many steps of validation, within bounds.
FRONT_STEPS, FEWEST_POINTS, MOST_POINTS = 150_000, 6, 12
# So many of the best are simplified first, and so many that may tie with the best are finalists.
NEAR_BEST, NEAR_BEST_IF_QUICK = 4, 2
# A finalist that falls short of its estimate by this share has misled, and reserves are called up.
MISLEADING = 1e-3
RESERVES = 12  # of the best programs, and as many again along the front

# --- Simplifying ---
#
# The unit of effort is one number computed at one step, which takes about two nanoseconds.
SIMPLIFYING_EFFORT = 1_200_000_000
EFFORT_SHARE_A_GRAPH = 0.15
FIRST_FITS_EFFORT = 300_000_000  # on the graphs as the search left them
MOST_STARTS = 40
LARGEST_START, MOST_CONSTANTS = 200, 48  # A larger graph competes as it is.
# A written filter may be free of the origin in a way that a graph's frame cannot express. If its
# graph is worse than it by this share, it competes as it is.
WORSE_AS_A_GRAPH = 0.01
# Of one graph's smaller variants, so many are screened, refitted roughly, measured, and refitted.
MOST_SCREENED, MOST_ROUGH_FITS, MOST_MEASURED, MOST_FITS = 400, 24, 4, 2
# So many graphs within this share of the best are taken apart even if they are not on the front.
MOST_PROMISING, PROMISING = 3, 0.01
MOST_MULTIPLIED_OUT = 4  # longer forms of a table's leader, in which idle terms may show
MOST_REWRITES, MOST_REWRITING_PASSES = 48, 8  # of each kind, in looking for a graph's plainest form
SAME_LOSS = 1e-7  # the share that a plainer form may add

# A run that meets its target stops with a program that nothing has yet pressed to be short, so it
# is annealed a little more: warm enough to pass through a longer form on the way to a shorter one.
ANNEALING_ROUNDS, WALKS_A_ROUND = 4, 4
WALK_WORK, WALK_SAMPLES = 100_000_000, 4_000
WALK_TEMPERATURE, WALK_PARSIMONY, WALK_TOLERANCE = 0.002, 0.005, 0.7
SAME_ESTIMATE = 1e-5  # float32's rounding

# --- Rounding ---
#
# All constants together may raise the loss by a tie, or by half the price of an operation. On a
# table each may also use its chance, as above. Without noise they are cut until the error is half
# of what counts as exact, which leaves an arbitrary constant about seven digits.
ROUNDING_EFFORT, FEWEST_ROUNDED = 600_000_000, 4  # on the points of the front
REFIT_EFFORT = 150_000_000  # on one graph, beyond a first refit
MOST_ROUNDING_PASSES = 3
MOST_VALUES = 8  # that are tried for one constant
# The curvature can overstate what a change costs, as it does under the absolute error.
BENEFIT_OF_DOUBT = 6.0
# In a slightly chaotic filter the curvature allows no change at all. So a constant that is left
# with more digits than this is cut to each of these lengths regardless, and scored.
FEW_DIGITS, BLIND_DIGITS = 5, range(2, 8)
SHORT_DIGITS = 4  # A program whose constants have no more may also stand as it is.
LONG_DIGITS = 9  # All that have more are yet to be rounded, and count alike.

# --- The workbench ---
#
TRIAL_STEPS, SCREENING_STEPS = 64_000, 4_000  # of each split
# A fit takes more rounds where they are cheap, as on a table, which may have no noise to hide a
# poor one.
FIT_EFFORT, FEWEST_FIT_ROUNDS, MOST_FIT_ROUNDS = 40_000_000, 3, 25
FEWEST_SCREENING_ROUNDS = 2

# --- The filter of a system ---
#
# Finalists are ranked as the search ranks parents. The first of so many wins that is better than
# the tuned EKF on validation, and beyond chance on both splits together, at the level above.
FILTER_FINALISTS = 6
OTHER_FILTERS = 3  # on the front, beside the winner and the tuned EKF
MISSED = 1e3  # is added to the cost of a filter that misses the run's target
