"""Every tuning constant of a system's filter and of the search in its slots, with its reason."""

from evolver.confined.filters.objective import Weights

# --- What is lowered ---
#
# Likelihoods are smooth and tell every noise, so a fit from afar begins with them.
LIKELIHOOD = Weights(loss=0.0, errors=1.0, innovations=1.0)
# In the end the task's loss decides, and they settle only what it leaves open.
LOSS = Weights(loss=1.0, errors=0.05, innovations=0.05)
# Without a truth, the loss is of the innovations too, and their likelihood says more.
UNTOLD = Weights(loss=0.2, errors=0.0, innovations=1.0)

# --- Fitting ---
#
# A number moves by ratios, but by differences within this share of its guess.
LINEAR_SHARES = (0.5, 0.05)
ZERO_GUESS_SHARE = 0.1  # A guess of zero takes its scale from the largest of its array.
# The share of the loss that moving a coordinate by 1 must gain. It grows with the square.
PULL_TO_GUESS, PULL_TO_START = 3e-4, 1e-6
LONGEST_STEP, LEAST_DAMPING = 1.5, 0.1
LEAST_EIGENVALUE = 1e-3  # of a matrix of correlations, so that rounding leaves it positive

COVERED, BAND = 0.95, 1.96
ROUNDING, FEWEST_DIGITS = 1e-5, 3

# --- Data ---
#
# Errors within a track are alike, so a track is one piece of evidence. Fewer than this are cut up.
FEWEST_BLOCKS, STRETCHES = 12, 16
FEWEST_STARTS = 12  # of a log that is divided in time
FEWEST_ROWS = 400  # in a sample
OVERLAP = 3

# --- The baseline ---
#
# Work is counted and not timed: a unit is one number computed for one row, about 0.2 ns.
SCOUTING_WORK, TUNING_WORK = 1e8, 1.5e9  # in a round
# Nothing says in what units the state is, so the noises are first sought along lines, over this
# many powers of e to either side, from each of these starts.
STARTS = ((1.0, LIKELIHOOD), (1e-3, LIKELIHOOD), (1.0, LOSS), (1e-3, LOSS))
FIRST_DRIFT = 0.03
REACHES, POINTS_A_LINE, REACH_OF_GUESSES = (12.0, 5.0, 2.5), 8, 0.5
TOLL = 1e-3  # for each power of e
SCOUTING_ROUNDS, TUNING_ROUNDS, TRIAL_ROUNDS = 20, 25, 6
ROUGH, FINE = 2e-3, 3e-4  # A fit ends when rounds gain less than this share.
MOST_CORRELATED, CORRELATION_PRICE, CHANCE = 4, 0.01, 4.0

# --- A job of the search ---
FITTING_WORK, SCREENING_WORK = 1.5e9, 4e8
REPLACED_SHARE = 0.4
SMALLEST_CHANGE, LARGEST_CHANGE = 2, 12
GENERATIONS, BROOD, PARENTS, ATTEMPTS, MUTANT_SHARE = 3, 48, 4, 10, 0.6
HOPES, HOPE_ROUNDS, CHILD_ROUNDS = 3, 4, 10
FACTOR_SHARES = (0.03, 0.1, 0.3, 1.0)
SLOT_ODDS = (1.0, 1.5)
SAMPLED_ROWS = 2000
SCREENING_DAMPING = 1e-3
DOUBT, SIZE_SHARE = 1.0, 0.04

# --- Terms ---
PRODUCT_SHARE, BENT_SHARE = 0.4, 0.7
WHOLE_SHARE, ALIKE_SHARE, NORM_SHARE, OUTPUT_SHARE = 0.3, 0.6, 0.15, 0.4
ODDS, MEASURED_SHARE = {"x": 2.0, "innovation": 3.0}, 0.25
RATES, NUMBER_STEP = (0.3, 5.0), 0.6
ANGLE_WIDTHS = (0.3, 10.0)
LARGEST_TERM = 1e30
