"""The sizes that the samplers accept. Each upper limit lies well above real use, and below a slip such as 1e12."""

FEWEST_POINTS = 100  # in one level, of which the tenth that leads on to the next is then still a sample
MOST_CALLS = 10**10  # of Monte Carlo, which keeps only the failures: hours for the cheapest model
MOST_POINTS = 10**7  # in one level, and failure samples in all
MOST_VALUES = 2 * 10**8  # points times inputs, which take 1.6 GB a copy


def most_points(d: int) -> int:
    """How many points of ``d`` inputs a level, or the failure samples, may have."""
    return min(MOST_POINTS, MOST_VALUES // d)
