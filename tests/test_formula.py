"""The failure criterion is arithmetic, and nothing else."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relsens_lib.solvers.formula import Formula

VALUES = {"a": 2.0, "b": -3.0, "yield": 5.0, "σ": 4.0, "von Mises": 7.0}


@pytest.mark.parametrize(
    ("text", "margin"),
    [
        ("abs(b) > 10", 7),
        ("a < 10", -8),
        ("-a^2 * 3 >= b", 9),
        ("2**-1 + a^3^0 ≤ .5e1", -2.5),
        ("yield − σ < `von Mises`", -6),
        ("max(a, b, σ) > min(1e1, 20) / hypot(3, σ)", -2),
        ("sin(pi / a) + log(exp(b)) + sqrt(σ) > 1", 1),
        ("a > 9**9**9**9", np.inf),
        ("sqrt(b) > 0", np.nan),
        ("sqrt(b) != 0", np.nan),
    ],
)
def test_margins(text, margin):
    assert Formula(text, VALUES).margin(VALUES) == pytest.approx(margin, nan_ok=True)


@given(st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), st.integers(-1, 1), st.integers(-1, 1))
def test_a_point_fails_exactly_where_the_comparison_holds(sign, a, b):
    margin = Formula(f"a {sign} b", "ab").margin({"a": float(a), "b": float(b)})
    assert (margin <= 0) == eval(f"{a} {sign} {b}")


@pytest.mark.parametrize(
    ("text", "place", "problem"),
    [
        ("a > yeld", 5, "Did you mean 'yield'"),
        ("a - b", 6, "needs one comparison"),
        ("1 < a < 2", 7, "only one comparison"),
        ("a > 1 or b > 1", 7, "name a mode for each"),
        ("a > 1 & b > 1", 7, "min"),
        ("a = 1", 3, "Compare with"),
        ("a > 0,5", 6, "decimal point"),
        ("2 a > 1", 3, r"Write \*"),
        ("abs(2 a) > 1", 7, r"Write \*"),
        ("abs(a > 1", 4, "brackets"),
        ("a(b) > 1", 1, "no function"),
        ("abs(a, b) > 1", 1, "takes 1"),
        ("(a > 1) * 2 > 1", 2, "only arithmetic"),
        ("a > 1e999", 5, "too large"),
        ("a.real > 1", 2, "no arithmetic"),
        ("a[0] > 1", 2, "no arithmetic"),
        ("open('x') > 1", 6, "no arithmetic"),
        ("exit() > 1", 1, "no function"),
        ("abs(*a) > 1", 5, "only arithmetic"),
        ("a if b else σ > 1", 3, "cannot be read"),
        ("-" * 9000 + "a > 1", 1, "too many"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_with_its_place(text, place, problem):
    with pytest.raises(ValueError, match=f"At character {place} .*{problem}"):
        Formula(text, VALUES)


@given(st.text("ab1.e+-*/^()<>=!, `", max_size=12))
def test_any_text_is_a_margin_or_a_clear_error(text):
    try:
        formula = Formula(text, VALUES)
    except ValueError as error:
        assert "failure criterion" in str(error)
    else:
        assert formula.margin(VALUES).shape == ()
