"""Numbers with as many digits as their error supports."""

import math

USUAL_DIGITS, MOST_DIGITS = 3, 5  # significant ones: where the error is unknown, and however small it is
PLAIN = (1e-4, 1e9)  # sizes that are written without an exponent
GROUPED = 1e4  # from here on, with commas between the thousands


def rounded(value: float, error: float = math.nan, *, exponent: bool | None = None) -> str:
    """``value`` down to the first digit of ``error``, or to its second if the first is a 1."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else f"{value}".replace("inf", "∞")
    if not (size := max(abs(value), error if math.isfinite(error) else 0)):
        return "0"
    first = math.floor(math.log10(size))
    last = math.floor(math.log10(error / 2)) if 0 < error < math.inf else first + 1 - USUAL_DIGITS
    last = min(max(last, first + 1 - MOST_DIGITS), first)
    if not (_needs_exponent(size) if exponent is None else exponent):
        commas = "," if size >= GROUPED else ""
        return f"{round(value, -last):z{commas}.{max(-last, 0)}f}"
    if not (value := round(value, -last)):
        return "0"
    mantissa, power = f"{value:.{max(math.floor(math.log10(abs(value)) + 1e-12) - last, 0)}e}".split("e")
    return f"{mantissa}e{int(power)}"


def with_error(value: float, low: float, high: float, *, least: float = 0.0) -> str:
    """As in 0.121 ± 0.004. Of two unequal sides the longer is given, and no error below ``least``."""
    if math.isnan(low):
        return rounded(value)
    error = max(high - value, value - low, least, 2 * abs(value) / 10 ** (MOST_DIGITS - 1))
    exponent = _needs_exponent(max(abs(value), error))
    return f"{rounded(value, error, exponent=exponent)} ± {rounded(error, error, exponent=exponent)}"


def with_limits(value: float, low: float, high: float, *, exponent: bool = False) -> str:
    """As in 2.35 (2.31 to 2.39). With an ``exponent``, each number keeps at least one digit."""
    if math.isnan(low):
        return rounded(value, exponent=exponent)
    error, numbers = max(high - value, value - low), (value, low, high)
    if exponent:
        middle, start, end = (rounded(own, min(error, abs(own)), exponent=True) for own in numbers)
    else:
        middle, start, end = (rounded(own, error, exponent=_needs_exponent(abs(value) + error)) for own in numbers)
    return f"{middle} ({start} to {end})"


def roughly(value: float) -> str:
    """To two digits, without idle zeros, for a sentence."""
    text = rounded(value, abs(value) / 5)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _needs_exponent(size: float) -> bool:
    return not PLAIN[0] <= size < PLAIN[1]
