"""Python runs this as it starts, in each worker, kernel and command of the tests."""

import gc

# The collector would otherwise spend a tenth of the time on looking through imported modules.
gc.set_threshold(100_000)
