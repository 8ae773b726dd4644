"""Which trial each constant of the numerical packages is tried on, or why it needs none.

A test checks that none is left out. The other packages hold limits, waits and layout, on which no estimate depends.
"""

from collections.abc import Callable

from trials import alarms, decisions, design_points, indices, inputs, learning, samplers
from trials.scores import Scores

Trial = Callable[[], Scores]
PACKAGES = ("inputs", "sampling", "sensitivity", "surrogates", "learning")

TRIED: dict[Trial, dict[str, str]] = {
    indices.estimator: {
        "sensitivity.pairs": "BLEND_POWER",
        "sensitivity.cloud": "NEIGHBOURS NEIGHBOUR_BUDGET PILOTS LEAST_REACH",
        "sensitivity.bins": "BINS BINS_GROWTH SHIFTS HISTOGRAM SMOOTHING EVENNESS",
        "sensitivity.clusters": "STARTS PILOTS SHIFTS NEAREST BIN VALLEY FEWEST",
        "sensitivity.folds": "MOST_FOLDS",
    },
    indices.unused_total: {"sensitivity.pairs": "NEXT_TERM MOST_BIAS", "sensitivity.cloud": "MOST_SUGGESTED"},
    indices.shells: {"sensitivity.pairs": "MOST_GAIN MOST_SHORTFALL"},
    indices.few_samples: {"sensitivity.cloud": "MOST_NEIGHBOURS"},
    indices.few_chains: {"sensitivity.folds": "FEWEST_FOLDS STRETCHES"},
    indices.counts: {"sensitivity.steps": "FEWEST_ON_A_STEP MINOR_PART"},
    indices.kde: {"sensitivity.kde": "_NODES _MARGIN"},
    indices.redraws: {"sensitivity.redraw": "STRATUM", "sensitivity.estimate": "UNSEEN_SAMPLES"},
    indices.shapley: {"sensitivity.shapley": "MOST_PLAYERS PERMUTATIONS POINTS_EACH"},
    indices.output: {"sensitivity.output": "BIN_WIDTH"},
    samplers.cross_entropy: {
        "sampling.mixture": "FULL_DIMENSION MOST_COMPONENTS SAMPLES_PER_COMPONENT FITTED_POINTS FEWEST_FITTED",
        "sampling.fitting": "MOST_DIRECTIONS DAMPING WIDER NARROWER EM_STEPS FEWEST_MEMBERS LEAST_WEIGHT",
        "sampling.adaptation": "MOST_LEVELS FINAL_LEVELS PER_ROOT PER_INPUT MOST_OF_A_LEVEL SHARP_ENOUGH SETTLED "
        "PATIENCE LEAST_PROGRESS WIDTH_RANGE WIDTH_PRECISION MOST_EFFICIENCY",
        "sampling.run": "LEAST_WORTH",
    },
    samplers.indices_by_cross_entropy: {
        "sampling.mixture": "WIDE_SHARE WIDENING",
        "sampling.replicates": "REPLICATES",
    },
    samplers.bowl: {"sampling.mixture": "LEAST_WIDE"},
    samplers.subset: {"sampling.subset": "LEVEL_PROBABILITY TARGET_ACCEPTANCE FIRST_STEP"},
    samplers.search: {
        "sampling.search": "HIT_DEPTH FLAT_POINTS CORNER_POINTS TOUCHED SPARE_DRAWS PULL STRANGER SAME_KIND "
        "FAILING_SHARE LEAST_SHARE SHRINK_RANGE GAIN PROGRESS FIRST_FAILURES LAST_FAILURES FAILURES_PER_INPUT GROWTH "
        "MOST_STEPS BEYOND_CHANCE SHORTFALL MAJOR MOST_PARTS IDLE_CALLS",
        "sampling.regions": "NEGLIGIBLE SLACK FEWEST_FAMILIES MOST_DRIFT MOST_REGIONS STRAGGLERS SHIFTS",
        "sampling.completion": "MOST_ROUNDS POINTS_PER_INPUT MOST_FUNDED_PARTS LOST FACETS",
    },
    samplers.far_search: {"sampling.search": "LARGE_RUNS BLIND_REACH"},
    learning.learning: {
        "learning.challenge": "BISECTIONS GAP",
        "learning.choice": "SPARE_FIRST_POINTS WIDENING DOUBTFUL",
        "learning.learner": "BOUNDARY_CALLS EXPERIENCED",
        "learning.survey": "SURE QUICK_POINTS SAMPLES THOROUGH DOUBTFUL_POINTS DRAWS MISPLACED IF_DEPENDENT",
        "surrogates.features": "SOBOL_POINTS LEAST_SKEW KNEE",
        "surrogates.fitting": "SPARE_VALUES",
        "surrogates.kernel": "OFFSET",
        "surrogates.tuning": "LENGTH BEND SLOPE NOISE SLIP KNEE LEAN LONGER SHORTER STEP_RANGE COLD FIRST_NOISE WARM",
    },
    learning.pieces: {
        "learning.challenge": "SUSPECTS MOST_LEFT LEAST_CATCH CANDIDATES SPREADS OVERSHOOT PAST TURNS",
        "learning.choice": "STRETCHES APPROACHES SAFETY",
        "learning.learner": "ROUGHLY_KNOWN PATIENCE FAR_AT_ONCE GROWTH",
        "surrogates.bounds": "SWEEPS DAMPING SLACK",
        "surrogates.fitting": "BROKEN",
        "surrogates.pieces": "PRICE TAIL_FREEDOM REASSIGNMENTS FEWEST_REPEATS",
        "surrogates.planes": "MOST_PLANES STARTS SWEEPS",
        "surrogates.trials": "MOST_PIECES SURPRISE FLAT",
    },
    learning.many_inputs: {"learning.choice": "MOST_FIRST_POINTS", "surrogates.fitting": "ENOUGH_VALUES"},
    learning.learnt_indices: {
        "learning.result": "SAMPLE_VALUES SAMPLE_RANGE LEVELS_WORTH CAUTION CAUTION_IF_UNFINISHED UNSEEN",
        "sensitivity.surrogate_error": "DRAWS EDGES LEAST_KEPT",
    },
    learning.free_calls: {
        "learning.ledger": "ALL_AT_ONCE PICKED MOST_FREE FEWEST_FIRST_POINTS",
        "learning.active": "CHANCE_CONTRADICTIONS",
    },
    learning.unusual_settings: {
        "learning.challenge": "LARGEST_SHARE",
        "learning.result": "FINE FINER LEAST_EFFORT",
        "learning.survey": "LEAST_SURVIVAL",
    },
    inputs.transforms: {
        "inputs.hierarchy": "_REACH _SLOPE_STEPS _USUAL_POINTS _FAR_POINTS _SPAN _PROBES _FINE_PROBES _NODES "
        "_MARGINAL_NODES _GIVEN_NODES _TWO_GIVEN_NODES _OWN_NODES _CHECK_POINTS _CHECK_STEP _DOUBTFUL _UNUSABLE",
        "inputs.quadrature": "_GAUSS_NODES _INTEGRAL_DROP _QUANTILE_DROP _ZOOMS _BISECTIONS _FINE_NODES _FLOOR "
        "_FLOOR_DEPTH",
    },
    inputs.dependence: {"inputs.nataf": "_TERMS", "inputs.copulas": "NEWTON_STEPS"},
    inputs.cut_data: {"inputs.measured": "MISSED _FIRST_STEP"},
    decisions.information: {"sensitivity.information": "GRID SAMPLE_EDGES SPLITS BANDWIDTHS"},
    decisions.elasticities: {
        "sensitivity.elasticity": "STEP CLEARANCE TRIAL_TOLERANCE",
        "sensitivity.moving_bounds": "PROBES FLAT GENTLE WIDEST WINDOWS BIAS_OF_GAP AGREEMENT",
    },
    decisions.sliver: {"sensitivity.moving_bounds": "SLIVERS BY_CHANCE CLIFF OVERSHOOT"},
    design_points.rough_points: {
        "sensitivity.half_spaces": "LEAST_SHARE MOST_TRIES SLACK CROWD_DEPTH LEAST_CROWD TEMPERINGS SAMPLES_PER_INPUT "
        "VALLEY AT_THE_ORIGIN"
    },
    design_points.refined_points: {
        "sensitivity.half_spaces": "SAME_POINT",
        "sensitivity.nearest_point": "DIFFERENCE INSIDE HEAD_START MOST_BATCHES ROUNDS SETTLED ACCEPTED",
    },
    alarms.sample_alarms: {
        "sensitivity.failures": "ROUNDED FEWEST_EFFECTIVE_SAMPLES LEAST_FREEDOM HEAVIEST HEAVY_SHARE HEAVY_FACTOR RARE "
        "NO_SHIFT REPEATED",
        "sensitivity.sobol": "STRAY",
        "sampling.run": "PLAUSIBLE",
        "inputs.measured": "OUTERMOST TELLING LEAST_SHARE",
    },
    alarms.model_alarms: {
        "sampling.assumptions": "NUDGE TWINS NOISE_LIMIT ON_THE_EDGE",
        "sensitivity.failures": "CHECK_CALLS _TWINS _MOST_SAFE",
    },
    alarms.output_alarms: {"sensitivity.output": "HARMLESS_DRIFT CHANCE_DRIFT LEAST_DISTINCT WEAKEST_DEPENDENCE"},
    alarms.decision_alarms: {
        "sensitivity.design": "POOR LEAST_COVERED",
        "sensitivity.moving_bounds": "NEAR RARELY",
    },
    alarms.learning_alarms: {"learning.active": "ROUGH SHORT"},
}

# The value that switches a constant's device off, where there is one
OFF: dict[str, dict[str, float]] = {
    "sensitivity.pairs": {"BLEND_POWER": 0, "NEXT_TERM": 0, "MOST_BIAS": 0, "MOST_GAIN": 1e9},
    "sensitivity.cloud": {"LEAST_REACH": 0, "MOST_SUGGESTED": 1e9, "MOST_NEIGHBOURS": 0.99, "NEIGHBOUR_BUDGET": 1e9},
    "sensitivity.bins": {"EVENNESS": 0, "SHIFTS": 1},
    "sensitivity.clusters": {"VALLEY": 0},
    "sensitivity.steps": {"MINOR_PART": 0},
    "sensitivity.redraw": {"STRATUM": 10**9},
    "sensitivity.estimate": {"UNSEEN_SAMPLES": 0},
    "sensitivity.information": {"SAMPLE_EDGES": 2, "SPLITS": 1},
    "sensitivity.moving_bounds": {"BIAS_OF_GAP": 0, "BY_CHANCE": 0, "OVERSHOOT": 0},
    "sensitivity.half_spaces": {"LEAST_CROWD": 0, "SAMPLES_PER_INPUT": 1e9, "VALLEY": 1e9},
    "sensitivity.nearest_point": {"HEAD_START": 0, "INSIDE": 0},
    "sampling.mixture": {"WIDE_SHARE": 0, "WIDENING": 0, "LEAST_WIDE": 0, "FULL_DIMENSION": 100},
    "sampling.fitting": {"DAMPING": 0, "WIDER": 1e9, "NARROWER": 1e9, "LEAST_WEIGHT": 0},
    "sampling.adaptation": {"PER_INPUT": 0, "SETTLED": 0},
    "sampling.search": {"STRANGER": 0, "SAME_KIND": 0, "GAIN": 0, "TOUCHED": 1e99, "MAJOR": 1e9},
    "sampling.regions": {"FEWEST_FAMILIES": 0, "MOST_DRIFT": 1e9, "STRAGGLERS": 0},
    "sampling.completion": {"POINTS_PER_INPUT": 0, "FACETS": 10**6, "LOST": 1e99},
    "inputs.quadrature": {"_FLOOR": -1e99},
    "learning.challenge": {"GAP": 0, "LEAST_CATCH": 0, "OVERSHOOT": 1e3},
    "learning.choice": {"SAFETY": 0},
    "learning.learner": {"EXPERIENCED": 1, "ROUGHLY_KNOWN": 0, "PATIENCE": 10**6},
    "learning.result": {"UNSEEN": 0},
    "sensitivity.surrogate_error": {"LEAST_KEPT": 0},
    "surrogates.features": {"LEAST_SKEW": 1e9},
    "surrogates.fitting": {"BROKEN": 1e9},
    "surrogates.pieces": {"REASSIGNMENTS": 0, "FEWEST_REPEATS": 10**6},
    "surrogates.trials": {"SURPRISE": 1e9, "FLAT": 0},
}

# The constants that tune nothing, by what they are instead
FIXED: dict[str, dict[str, str]] = {
    "a guard against rounding, overflow or a point that no law reaches": {
        "inputs.copulas": "WEAKEST _FURTHEST",
        "inputs.families": "_MOST_EXPONENT",
        "inputs.hierarchy": "_BEYOND",
        "inputs.marginal": "_PLAIN_LOG FAR _EDGE _LEAST_STEP _LEAST_DISCRETE_TAIL _EDGE_DIGITS _ROUNDING_STEPS _TAIL "
        "_SOUND_TAILS _PRECISE",
        "inputs.measured": "LEAST_KEPT",
        "inputs.nataf": "_ROUNDING _SINGULAR _INVOLVED _SOUND_SCORE _TERM_DIGITS",
        "inputs.quadrature": "_MOST_SCORE _MOST_OVERSHOOT _LEVEL",
        "sampling.fitting": "GRID _FAR_APART",
        "sampling.regions": "_MIDDLE",
        "sampling.run": "SAME_INPUTS",
        "sampling.search": "MOST_REACH",
        "sampling.standard": "REACH NEAR_THE_MEDIANS",
        "sampling.subset": "_RIDGE",
        "sensitivity.bins": "_EMPTY",
        "sensitivity.cloud": "_LEAST_VARIANCE _LEAST_DISTANCE _MOST_LOG_FACTOR",
        "sensitivity.half_spaces": "_LEAST_MEAN",
        "sensitivity.kde": "_LEAST_VARIANCE _LEAST_DEVIATION _MOST_EXPONENT",
        "sensitivity.moving_bounds": "NARROWEST",
        "sensitivity.nearest_point": "NEVER FURTHEST",
        "sensitivity.surrogate_error": "LEAST_PF",
        "surrogates.bounds": "WEAKEST",
        "surrogates.features": "RARE",
        "surrogates.kernel": "JITTER",
        "surrogates.planes": "RIDGE CLOSEST",
        "surrogates.process": "DRAW_JITTER GREATEST",
        "surrogates.trials": "LEAST_GAIN",
        "learning.ledger": "GRID OFF_GRID",
        "learning.survey": "FURTHEST NEAREST LEAST_PF",
    },
    "a grid or a step on a known smooth law, far finer than any sampling error": {
        "inputs.altered": "_SCORES",
        "inputs.base": "EVEN_POINTS",
        "inputs.copulas": "_DIFFERENCE",
        "inputs.marginal": "_STEP_PROBES",
        "inputs.nataf": "_SCORES _SCORE_STEP",
        "sensitivity.design": "DIFFERENCE",
        "sensitivity.elasticity": "_TRIAL_SCORES",
    },
    "a limit on what is accepted, or on time and memory": {
        "inputs.altered": "LEAST_KEPT",
        "inputs.base": "_KEPT_ORDERS",
        "inputs.conditional": "LARGEST_BLOCK",
        "inputs.copulas": "STRONGEST LEAST_DF",
        "inputs.hierarchy": "_CHUNK",
        "inputs.laws": "PERCENTAGE NEAR_ZERO",
        "inputs.measured": "FEWEST_VALUES",
        "inputs.stepped": "SUM_TOLERANCE",
        "sampling.limits": "FEWEST_POINTS MOST_CALLS MOST_POINTS MOST_VALUES",
        "sampling.mixture": "_POINTS_AT_ONCE",
        "sampling.monte_carlo": "BATCH_VALUES LEAST_BATCH ROOM FEWEST_FOR_TWINS FEWEST_TO_FORECAST",
        "sampling.run": "FEWEST_SAMPLES",
        "sampling.subset": "MOST_LEVELS",
        "sensitivity.cloud": "_PAIRS_AT_ONCE",
        "sensitivity.kde": "_SAMPLES_AT_ONCE",
        "sensitivity.output": "FEWEST_POINTS",
        "sensitivity.sobol": "MOST_DIMENSIONS FEWEST_REDRAWS SAMPLES_AT_ONCE MOST_THREADS",
        "surrogates.process": "CHUNK",
        "learning.active": "BUDGET_RANGE MOST_BATCH",
        "learning.ledger": "MOST_LOOKED_AT",
    },
    "the default of an argument, or a stated level of confidence": {
        "inputs.measured": "POOR_FIT",
        "sampling.monte_carlo": "CONFIDENCE",
        "sensitivity.output": "FALSE_ALARMS",
        "sensitivity.shapley": "MOST_FREE_CALLS",
        "sensitivity.sobol": "USUAL_REDRAWS MOST_FREE_REDRAWS",
        "learning.active": "USUAL_BUDGET USUAL_TOLERANCE USUAL_BATCH",
    },
    "part of a formula or a format": {
        "inputs.hierarchy": "_ONE_SIGMA",
        "inputs.measured": "_GEV_SHAPE _GEV_PLACE",
        "sampling.replicates": "_BITS",
        "sampling.run": "FORMAT_VERSION RULE_OF_THREE",
        "sensitivity.kde": "_BINNING_VARIANCE",
        "sensitivity.pick_freeze": "_A _B _C _JANSEN_FIRST _JANSEN_TOTAL _SALTELLI_FIRST",
        "surrogates.pieces": "NOBODY",
        "surrogates.surrogate": "NO_DOUBT",
        "learning.choice": "WORTH_OF_A_SIGN",
    },
    "layout, or when a remark is worth making": {
        "inputs.description": "LEVELS MOST_LINKS MOST_VALUES",
        "sensitivity.design": "MOSTLY",
        "sensitivity.indices": "_MOST_PLOTTED FINEST_LABEL _WHISKERS",
        "learning.active": "NOTICEABLE",
    },
}
