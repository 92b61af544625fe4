"""Every tuning constant of a system's filter, and of a job in its slots, with its reason.

A share is one of the loss. Work is counted and not timed: its unit is one number computed for one
row, which takes about 0.1 ns.
"""

from typing import NamedTuple

from evolver.confined.filters.objective import Weights

# --- What is lowered ---
#
# Likelihoods are smooth, and have a say on every noise.
LIKELIHOOD = Weights(loss=0.0, errors=1.0, innovations=1.0)
# In the end the task's loss decides, and they settle what it leaves open. Where the equations are
# not quite right, more weight on the innovations buys a filter that follows its sensors' faults.
LOSS = Weights(loss=1.0, errors=0.2, innovations=0.01)
# Without a truth, the loss is of the innovations too, and their likelihood says more.
UNTOLD = Weights(loss=0.2, errors=0.0, innovations=1.0)
COVERED, BAND = 0.95, 1.96  # The calibration puts this share of errors within so many deviations.

# --- Fitting ---
#
# A number moves by ratios, but by differences within this share of its first value. The file's
# constants mostly have the right sign, and a change's threshold need not.
LINEAR_FOR_GUESSES, LINEAR_FOR_CHANGES = 0.05, 0.5
ZERO_GUESS_SHARE = 0.1  # A guess of zero takes its scale from the largest of its array.
# The share that moving a coordinate by 1 must gain. It grows with the square.
PULL_TO_GUESS, PULL_TO_START = 3e-4, 1e-6
PULL_TO_RISE = 1e-2  # for each step of a table. Where one is flat, the filter is blind.
LONGEST_STEP, LEAST_DAMPING = 1.5, 0.1
TOUCHIEST = 3.0  # mean squared residuals, at which a row's squared slopes halve its weight
LEAST_EIGENVALUE = 1e-3  # of a matrix of correlations, so that rounding leaves it positive
ROUGH, FINE, PATIENCE = 2e-3, 3e-4, 2  # A fit ends when so many rounds have gained less than this.
ROUNDING, FEWEST_DIGITS = 1e-5, 3  # Rounding one number may cost about this share.

# --- Data ---
#
# Errors within a track are alike, so a track is one piece of evidence. Fewer than this are cut up.
FEWEST_BLOCKS, STRETCHES = 12, 16
# A filter fails on a rare start, if at all. So where a track may begin anywhere, filters are ranked
# on many starts. One in a few is as long as the tracks that are judged, and the rest are cut short.
MOST_STARTS, ROWS_A_START, LONG_EVERY, SHORTER = 400, 25, 2, 4
LONGEST_RUN = 2e8  # the work of one filter on all of those. Training data beyond it is left out.
# A fit takes a sample, within the work of one of its rounds. Some are the tracks that go worst.
SCOUTING_WORK, SCREENING_WORK, FITTING_WORK, WORST_SHARE = 2e8, 5e8, 2e9, 0.15
FEWEST_ROWS, FEWEST_SAMPLED, MOST_CUT = 400, 6, 4
ENOUGH_ROWS, MOST_REPEATS = 15_000, 1.3  # A larger sample has its split's rows only so many times.


# --- The baseline ---


class Start(NamedTuple):
    """Nothing says in what units the state is, so the baseline sets out from several places."""

    sigma: float  # of the first state
    drift: float  # the share of that which the motion adds at each row
    weights: Weights
    is_guarded: bool = True  # by a range, for each state that is looked up in a table
    # The process noise keeps to its share at first, so that it cannot stand in for poor guesses.
    is_stiff: bool = False


STARTS = (
    Start(1.0, 0.03, LOSS),
    Start(1.0, 1e-3, LOSS, is_stiff=True),
    Start(1e-3, 1e-3, LOSS, is_stiff=True),
    Start(1e-3, 0.03, LIKELIHOOD, is_guarded=False),
)
# A noise that is far too small or large has no slope. So each is sought along a line, over so many
# powers of e to either side, and each of the file's constants over a share of that.
REACHES, POINTS_A_LINE, REACH_OF_GUESSES = (12.0, 5.0, 2.5), 8, 0.5
LATER_REACH = 7.0  # for a filter that has been fitted
TOLL = 1e-3  # for each power of e
SCOUTING_ROUNDS, TRIAL_ROUNDS, TUNING_ROUNDS = 20, 6, 10
# So much of the way that a fit on a sample has gone is tried on all tracks.
STEP_SHARES = (1.0, 0.6, 0.3)
PASSES = 2  # of a fit, each on a new sample
# A correlation or an iterated update must gain this share, and so many over the number of rows.
EXTRA_PRICE, CHANCE = 0.01, 4.0
MOST_CORRELATED = 4  # columns of one noise

# --- A job of the search ---
#
REPLACED_SHARE = 0.4  # of jobs first take a change out, and breed from it
SMALLEST_CHANGE, LARGEST_CHANGE = 2, 12  # operations
# After the plainest terms come so many generations. A brood is one run, with a lane for each term.
GENERATIONS, BROOD, PARENTS, MUTANT_SHARE = 4, 48, 6, 0.5
ATTEMPTS = 10  # for each term of a brood, since many repeat or do not fit
# Equations most often leave something out of a reading.
SLOT_ODDS = {"observe": 3.0, "innovation": 1.5, "noise_move": 0.7, "noise": 1.5, "move": 1.0}
SAMPLED_ROWS = 2000  # from which a term's numbers are drawn
SCREENING_DAMPING = 1e-3  # A foretold refit must not count on a long step.
# A foretold gain is lowered by its variance between blocks, and by this share of it an operation.
SIZE_SHARE = 0.04
# So many terms are fitted on the sample. The best goes on to a larger one, if it pays.
HOPES, HOPE_ROUNDS, CHILD_ROUNDS = 3, 3, 4
FACTOR_SHARES = (0.03, 0.1, 0.3, 0.6, 1.0, 1.5, 2.5, 4.0)  # of the foretold factor, that are tried
SWEPT_SHARE = 0.25  # of children have their noises sought anew

# --- Terms ---
#
PRODUCT_SHARE, BENT_SHARE = 0.55, 0.8  # of new terms have two factors; of factors are not straight
WHOLE_SHARE = 0.3  # of terms are for all the columns of their slot
ALIKE_SHARE, NORM_SHARE = 0.6, 0.15  # of vectors are read column by column, or by their length
ODDS = {"x": 2.0, "innovation": 3.0}  # against 1 for any other variable
MEASURED_SHARE = 0.25  # of innovations are divided by their spread
OUTPUT_SHARE, MOVED_SHARE = 0.4, 0.1  # of mutations are at the term's result, or to another column
RATES = (0.3, 5.0)  # within an exponential or a tanh, over the spread of what they take
NUMBER_STEP = 0.6  # in a number's logarithm
ANGLE_WIDTHS = (0.3, 10.0)  # A value with such a spread may be an angle in radians.
LARGEST_TERM = 1e30
