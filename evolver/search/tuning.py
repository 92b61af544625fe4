"""The numbers that steer the search on the host, each with its reason. Tune on validation only.

What a user may choose is in `settings`, and what happens within a job is in `confined`. A price
is the share of the loss that one more operation must save. A temperature is a share of the loss.
"""

# Islands and migration

# Iterations by which an island may be ahead of the slowest. A fixed lag keeps runs repeatable, and
# with this one a worker seldom waits for another island.
LAG = 2
LEADING_ISLANDS = 16  # whose best graphs migrate, so that a migration does not grow with a cluster
SHARE_KEPT_FOR_GRAPHS = 0.25  # of an island, or written programs that do not lift would starve CGP
# With more islands than workers, a job is always ready, even while some islands wait for others.
ISLANDS_A_THREAD = 1.5
# The coordinator pays for each job, however long. Beyond this many threads, jobs grow instead:
# by one unit of effort for each so many more.
THREADS_AT_UNIT_EFFORT, THREADS_AN_EFFORT = 16, 8

# Graphs

NODES = 32  # of a genome, unless the settings say otherwise
SPARE_NODES = 16  # beyond the largest seed, so that even that one can grow
PAPER_SPARE_NODES = 2  # beyond the task's target size, as in the paper
RANDOM_KEPT = 3  # Nothing is bred from a random graph, so only those that might win are sent back.

# Annealing: a walk is one job at one temperature, on a fresh random share of the training data

WALK_WORK = 200_000_000  # about a fifth of a second, beside which the coordinator's cost is small
# Early gains come quickly, and each builds on the last. So walks begin at this share of their
# length, and reach all of it after so many iterations.
FIRST_WORK, GROWING_ITERATIONS = 0.25, 200
# Sampling errors by which a child may trail its parent and race on. More loses fewer good
# children, and spends more on bad ones.
TOLERANCE = 0.7
# A chain from nothing has nothing to lose and begins hot. One from a seed begins warm, so as to
# keep the seed's structure. All end cold.
HOT, WARM, COLD = 0.03, 0.01, 0.0003
HEAT_SPREAD = 20.0  # Other chains begin up to this far below HOT: some rebuild, and some polish.
# A colder walk takes more data, since it must tell a smaller gain from luck.
SAMPLES_WHEN_HOT, SAMPLES_WHEN_COLD = 2_000, 16_000
PRICE_A_DEGREE = 0.5  # Heat admits useless operations, so their price rises with it.
PRICE_SPREAD = 5.0  # A chain's price is up to this factor off the setting, to cover the front.
# A loss without residuals jumps from case to case, so a useless step gains far more by luck.
JUMPY_PRICE_FACTOR = 4
# So it does on a log or on long trajectories, whose errors are correlated: many steps are few
# samples.
CORRELATED_PRICE_FACTOR = 3

# Annealing: a chain is a series of ever colder walks

# Walks in a chain. After so many iterations the quick gains are gone, and chains grow, at most
# with the square root of the run's age.
WALKS, SHORT_CHAIN_ITERATIONS = 6, 100
HOPELESS = 0.1  # Cooling only polishes, so a chain that is this far behind halfway ends there.
# The share of chains that leave the front, lest all islands patch one idea. Most of them begin
# from a seed if there is one, and the rest from nothing.
EXPLORING_SHARE, SEEDED_SHARE = 0.2, 0.75
# This share of the others picks its parent at a far higher price, in this range. The best program
# has usually spent its operations on a patch, where a smaller one has room for the real thing.
THRIFTY_SHARE, THRIFTY_PRICES = 0.7, (0.003, 0.09)
MIGRATING_SHARE = 0.4  # may begin from another island's graph. More would make islands alike.
DONORS = 4  # graphs of the front that a walk may copy parts of, which is the search's recombination
# Long trajectories with state may have slow dynamics. Every child costs more there, so walks do
# this many times the work, and cold walks take this many times the data.
LONG_WORK, LONG_SAMPLES = 2, 4
# There this share of chains first raises its parent's order. Mutation would hardly find that,
# because half a second stage is worse than none.
CASCADING_SHARE = 0.25

# Formulas, which are grown beside the annealing on a regression

FORMULA_WORK = 400_000  # of one job: about half a second
# A law that this search can find, it mostly finds early. So every second step has a job at first,
# and every fourth after so many iterations.
FORMULA_PERIODS, EARLY_ITERATIONS = (2, 4), 50
FRESH_SHARE = 0.55  # of jobs begin afresh, since growth seldom undoes a wrong first term
MOST_STARTS = 6  # graphs of the front from which the others go on
# A formula is picked from thousands, so luck alone saves about this many rows' loss an operation.
# That gives the lowest price, and the rows that a price needs, within these bounds.
LUCKY_ROWS, FEWEST_ROWS, MOST_ROWS = 3.0, 128, 2048
# A fresh job looks for large effects, at a high price and so on few rows. One that goes on may
# look for any effect above luck.
FRESH_PRICES, HIGHEST_PRICE = (0.025, 0.08), 0.06
# The size at which a fresh formula stops growing is drawn from this range, so that some jobs search
# widely among short ones. Other jobs have the most, and more for each input.
CEILINGS, ROOM_AN_INPUT = (18.0, 50.0), 2.0
# From misses as shares of the target to misses as they are: each way shows other terms.
EVENNESS = (0.2, 1.0, 1000.0)
FEWEST_VALUES = 8  # in validation, for an exact fit to end a run. Fewer could be hit by luck.
SMALLEST_SIZE = 3  # An exact formula this small leaves nothing to look for.

# Written candidates, any of which may run until its limit

WRITTEN_SHARE = (
    0.5  # of the workers in a run that also breeds, so that endless loops cannot stop it
)
WORKERS_A_SPARE_JOB = 4  # Spare jobs keep workers busy while the loop itself is.
# The next batch does not wait for a job that has run this long, and this many times as long as
# valid programs take.
STRAGGLER_SECONDS, STRAGGLER_FACTOR = 1.0, 3
# Nor for its slowest replies, once the model has been silent for this long, and for this many
# times as long as the others took.
SILENCE_SECONDS, SILENCE_FACTOR = 5.0, 2

# A model's prompts

# What each round of prompts asks for. Edits come most often, being short and seldom broken. A
# round is shuffled anew, so that every batch has a mix and no island has a speciality.
REQUESTS_A_ROUND = {"edit": 3, "rewrite": 2, "combine": 2, "simplify": 1}
# The share of prompts that show the run's best program. A run may have only dozens of prompts, and
# must not spend them all on islands that lag.
BEST_PARENT_SHARE = 0.35
# Parents are drawn by their place on the island, which works for losses of any scale. This is what
# one place counts as, in the units of `islands.temperature`.
LOSS_A_PLACE = 0.1
# Enough failures to stop a model from repeating them, and for few enough batches that one which it
# has mended does not distract it.
FAILURES_SHOWN, BATCHES_A_FAILURE_IS_RECENT = 5, 4

# The elites that inspire prompts. Their grid is logarithmic, so that it needs no range, and no
# program moves when another arrives.

MOST_ELITES = 64  # Each is stored, and a prompt shows only one.
SIZE_BINS_AN_OCTAVE, BEHAVIOUR_BINS_AN_OCTAVE = 2, 4
METRIC_BINS_AN_OCTAVE = 1  # for metrics that nobody chose, which may be many

# The choice among several models

# Evidence fades over about 100 replies. Easy gains run out, so an early lead must not last.
EVIDENCE_DECAY = 0.99
EVIDENCE_PRIOR = 0.5  # Jeffreys' prior, for gains and for misses
# No model counts as cheaper than this share of the dearest. Else a free one would get every
# prompt, however useless its replies.
LEAST_RELATIVE_COST = 0.1

# --- The slots of a system's filter ---
#
# What happens within a job is tuned in `confined/filters/tuning.py`.
#
# An operation must save this many times `cgp.parsimony` of the loss, which makes 1%. Changes that
# gain less are mostly the accidents of a log.
SLOT_PRICE = 10
SLOT_NODES = 25  # in all changes together, unless `cgp.nodes` is given
VALIDATION_SHARE = 0.25  # of the loss that ranks parents and finalists: about its share of the rows
# So many jobs also choose among the leaders. The others keep an island to its own ideas.
LEADERS_SHARE = 0.6
PARENT_PRICES = (1.0, 1.0, 1.0, 3.0)  # times the price
PARENT_TEMPERATURE = 0.01
