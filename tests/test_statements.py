"""Each kind of sentence in a report, against problems whose answers are known."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import relsens_lib as rs
from relsens_lib.study import answers
from relsens_lib.study.report import Report
from relsens_lib.study.report.rendering import Picture
from relsens_lib.study.results import run_study

NORMAL = "{distribution: normal, mean: 10, std: 1}"
NAME = r"X\d"


@pytest.fixture
def report_on(tmp_path, monkeypatch):
    """Run a study, and return its report without any figure."""
    monkeypatch.setattr(answers, "prepare_exhibits", lambda *_: None)
    monkeypatch.setattr(Picture, "render", lambda *_: None)

    def run(text):
        (tmp_path / "study.yml").write_text(text if "size" in text else f"{text}\nsize: 3000", encoding="utf-8")
        return Report(*run_study(tmp_path / "study.yml", tmp_path / "out"))

    return run


def study_of(a, threshold, correlation):
    """The plane of ``rs.examples.linear`` as a study."""
    inputs = ", ".join(f"X{j + 1}: {{distribution: normal, mean: 0, std: 1}}" for j in range(len(a)))
    terms = " + ".join(f"{value:.17g} * X{j + 1}" for j, value in enumerate(a))
    return f"inputs: {{{inputs}}}\ncorrelation: {np.asarray(correlation).tolist()}\nfailure: {terms} > {threshold}"


def random_plane(rng):
    """Some inputs are unused, some are independent, and the rest correlate with either sign."""
    d = rng.integers(2, 6)
    a = rng.normal(size=d) * (rng.random(d) < 0.7)
    a[rng.integers(d)] = 1
    loadings = rng.uniform(-0.95, 0.95, d) * (rng.random(d) < 0.8)
    correlation = np.where(np.eye(d), 1, np.outer(loadings, loadings)).round(2)
    return a, rng.uniform(1, 4.5) * np.sqrt(a @ correlation @ a), correlation


def false_statements(text, problem, kinds_seen):
    """Check every sentence on the drivers. One that no rule here knows counts as false."""
    indices, routes = problem.exact_indices(), problem.exact_routes()
    s, st = (indices.xs(kind, level="kind") for kind in ("S", "ST"))

    def leads(values, name, sentence):
        tied = re.search(r"too close to (.*) to rank", sentence)
        return (
            values.idxmax() in [name, *re.findall(NAME, tied[1] if tied else "")] or values[name] > 0.97 * values.max()
        )

    def named_routes(name, words):
        found = re.findall(rf"(directly|through {NAME}) \((\S+)\)", words)
        return {name if way == "directly" else way[-2:]: float(value) for way, value in found}

    def first_order(sentence, name, percent):
        return leads(s, name, sentence) and float(percent) == pytest.approx(100 * s[name], rel=0.3)

    def total(sentence, name, value):
        return leads(st, name, sentence) and float(value) == pytest.approx(st[name], abs=0.05)

    def action(sentence, name, wholly):
        driving, _, masking = sentence.partition("opposite way")
        stated = named_routes(name, sentence)
        kinds_seen.update(wholly=bool(wholly), masking=bool(masking))
        return (
            all(routes[name, through] > 0 for through in named_routes(name, driving))
            and all(routes[name, through] < 0 for through in named_routes(name, masking))
            and all(value == pytest.approx(routes[name, key], rel=0.3, abs=0.03) for key, value in stated.items())
            and (not wholly or routes[name].drop(list(stated)).abs().max() < 0.04)
        )

    def independent(sentence, names):
        columns = [problem.inputs.names.index(name) for name in re.findall(NAME, names)]
        return all(np.count_nonzero(problem.inputs.correlation[j]) == 1 for j in columns)

    def minor(sentence, names):
        return all(indices[name].max() < 0.05 for name in re.findall(NAME, names))

    def unsettled(sentence, name, value):
        return float(value) == pytest.approx(st[name], abs=0.05)

    rules = {
        rf"({NAME}) tells most about failure: knowing it would remove (\S+)%": first_order,
        rf"With its interactions, ({NAME}) has the largest total share, (\S+)\.": total,
        rf"({NAME}) acts (wholly |only )?": action,
        r"(.*) (?:is|are each) independent of the other inputs": independent,
        r"The scatter of (.*) takes little part": minor,
        rf"({NAME}) has a total of (\S+) .* cannot tell by which routes": unsettled,
    }
    for sentence in re.split(r"\nThe (?:routes|indices)\n", text)[0].splitlines()[1:]:
        matches = [(rule, found) for pattern, rule in rules.items() if (found := re.match(pattern, sentence))]
        kinds_seen.update(rule.__name__ for rule, _ in matches)
        if not matches or not all(rule(sentence, *found.groups()) for rule, found in matches):
            yield sentence


@pytest.mark.slow
def test_what_is_said_of_the_drivers_is_true_of_random_planes(report_on):
    kinds_seen = Counter()
    for seed in range(16):
        plane = random_plane(np.random.default_rng(seed))
        text = repr(report_on(study_of(*plane) + "\nsize: 10000").indices())
        assert list(false_statements(text, rs.examples.linear(*plane), kinds_seen)) == []
    assert set(+kinds_seen) >= {"first_order", "total", "action", "wholly", "masking", "independent", "minor"}
    # The negative control: the last report is not true of another plane.
    a, threshold, correlation = plane
    assert list(false_statements(text, rs.examples.linear(np.roll(a, 1), threshold, correlation), kinds_seen))


def test_an_unused_input_acts_wholly_through_the_used_one(report_on):
    text = repr(report_on(study_of([1, 0], 2.5, [[1, 0.8], [0.8, 1]])).indices())
    assert re.search(r"knowing it would remove (9[89]|100)%", text)
    assert "X1 acts only directly" in text
    assert "X2 acts wholly through X1" in text


@pytest.mark.slow
@pytest.mark.parametrize("model", ["", "limit_state: model.py:g"])
def test_plates_that_nearly_fix_each_other_all_act(report_on, tmp_path, model):
    study = study_of([0.2] * 5, 2.5, toeplitz(np.exp(-((np.arange(5) / 6) ** 2))))
    if model:
        (tmp_path / "model.py").write_text("g = lambda x: 2.5 - x.mean(axis=1)")
        study = re.sub("failure.*", model, study)
    sentences = [line for line in repr(report_on(study).indices()).splitlines() if " acts " in line]
    assert [len(re.findall(r"directly|through", sentence)) for sentence in sentences] == [5] * 5


def test_an_input_with_a_tiny_first_order_index_has_its_routes_and_its_digits(report_on):
    plane = ([1, 0.004], 3.94, [[1, 0.12], [0.12, 1]])
    exact = rs.examples.linear(*plane).exact_indices()
    assert exact["X2", "S"] < 5e-5 < 0.2 < exact["X2", "ST"]
    text = repr(report_on(study_of(*plane) + "\nsize: 10000").indices())
    assert re.search(r"X2 acts (wholly )?through X1 \(0.2", text)
    assert float(re.search(r"\nX2 (\S+e-\d) ", text)[1]) == pytest.approx(exact["X2", "S"], rel=0.5)


@pytest.mark.slow
def test_each_mode_has_its_own_drivers(report_on):
    report = report_on(f"inputs: {{a: {NORMAL}, b: {NORMAL}}}\nfailure: {{sliding: a < 7, tipping: b < 6.1}}")
    assert "of the whole system" in repr(report.indices())
    _, sliding, tipping = repr(report.modes()).split("What drives ")
    assert re.match(r"sliding\?\na tells most.*scatter of b takes little part", sliding, re.S)
    assert re.match(r"tipping\?\nb tells most.*scatter of a takes little part", tipping, re.S)


HANGER = """inputs:
  E: {distribution: lognormal, mean: 210, cov: 0.03}
  A: {distribution: lognormal, mean: 10, cov: 0.05}
  load: {distribution: gumbel, mean: 1000, cov: 0.2}
failure: load / (E * A) > 0.85
target: {beta: 3.3}
costs: {failure: 1e6, repair: 4e3}
"""


def test_advice_names_nothing_unless_the_study_says_what_is_possible(report_on):
    brief = repr(report_on(HANGER).brief())
    assert not re.search(r"\b(E|A|load)\b", brief)
    assert "adjustable" in brief and "measurable" in brief


@pytest.mark.slow
def test_advice_names_only_what_is_adjustable_or_measurable(report_on):
    advice = repr(report_on(HANGER + "adjustable: [A]\nmeasurable: [E]").next_steps())
    change, measurement = advice.splitlines()[1:]
    assert set(re.findall(r"\b(E|A(?! trial)|load)\b", change)) == {"A"}
    assert set(re.findall(r"\b(E|A|load)\b", measurement)) == {"E"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "failure", "more"),
    [
        ("distribution: weibull, mean: 40, cov: 0.1", "R < 29 + S", ""),
        ("distribution: weibull, mean: 40, std: 4", "R < 29 + S", "correlation: [[R, S, 0.4]]"),
        ("distribution: lognormal, median: 40, sigma: 0.15", "R < 27 + S", ""),
        ("distribution: lognormal, mu: 3.7, sigma: 0.15", "R < 27 + S", "sampler: subset_simulation"),
        ("distribution: gumbel, loc: 10, scale: 2, max_of: 5", "R > 23 + S", ""),
        ("distribution: normal, mean: 12010, std: 2", "R < 12004 + S", ""),
        ("distribution: normal, mean: 20, std: 1", "max(16.5 + S - R, R - 25.2) > 0", ""),
        ("distribution: normal, mean: 0, std: 1", "abs(R) > 2.6 + 0.1 * S", ""),
        ("distribution: uniform, lower: 10, upper: 12", "R < 8 + S", ""),
        ("distribution: gamma, mean: 8, std: 2, point_mass: {value: 0, probability: 0.7}", "R > 13 + S", ""),
    ],
)
def test_the_advised_values_meet_the_target_when_typed_into_the_study(report_on, law, failure, more):
    def report_with(law):
        inputs = f"inputs: {{R: {{{law}}}, S: {{distribution: normal, mean: 0, std: 1}}}}"
        return report_on(f"{inputs}\nfailure: {failure}\n{more}\ntarget: {{beta: 3.3}}\nadjustable: R")

    advice = repr(report_with(law).next_steps())
    first = re.search(r"To meet the target, change the \w+ of R, by setting (.*?\))\. ", advice)[1]
    for key, value in re.findall(r"(\w+) to (\S+) \(now", first):
        law, count = re.subn(rf"\b{key}: [^,]+", f"{key}: {value}", law)
        assert count == 1
    after = report_with(law)
    assert "The target is met" in repr(after.verdict())
    # The change is not needlessly large.
    assert after.run.beta < 3.35 + 4 * (after.run.beta - after.run.beta_interval[0]) + 0.1


@pytest.mark.slow
def test_advice_leaves_room_for_the_error_from_the_data_and_replaces_data_by_both_moments(report_on):
    data = stats.lognorm(0.1, scale=10).rvs(60, random_state=3).round(2).tolist()

    def report_with(resistance=f"data: {data}", load="mean: 7", adjustable="S"):
        inputs = f"R: {{distribution: lognormal, {resistance}}}, S: {{distribution: normal, {load}, std: 0.8}}"
        return report_on(f"inputs: {{{inputs}}}\nfailure: S > R\ntarget: {{beta: 3.3}}\nadjustable: {adjustable}")

    mean = re.search(r"mean of S, by setting mean to (\S+)", repr(report_with().next_steps()))[1]
    assert "The target is met" in repr(report_with(load=f"mean: {mean}").verdict())
    advice = repr(report_with(adjustable="R").next_steps())
    mean, std = re.search(r"mean to (\S+) .*? std to (\S+) .*? in place of its data", advice).groups()
    assert "The target is met" in repr(report_with(f"mean: {mean}, std: {std}", adjustable="R").verdict())


def test_advice_after_monte_carlo_says_what_size_a_new_run_needs(report_on):
    more = "sampler: monte_carlo\nsize: 50000\ntarget: {beta: 3.3}\nadjustable: a"
    report = report_on(f"inputs: {{a: {NORMAL}}}\nfailure: a < 7.5\n{more}")
    factor = float(re.search(r"needs (\S+) times the size", repr(report.next_steps()))[1])
    assert factor == pytest.approx(report.run.pf / report.summary.remedies[0].limits[0], rel=0.1)


@pytest.mark.slow
def test_a_change_that_leaves_another_mode_above_the_target_is_not_called_enough(report_on):
    modes = "failure: {sliding: a < 7, tipping: b < 6.5}\ntarget: {beta: 3.8}"
    advice = repr(report_on(f"inputs: {{a: {NORMAL}, b: {NORMAL}}}\n{modes}\nadjustable: [a]").next_steps())
    assert "No change of one adjustable input" in advice
    assert float(re.search(r"gives a pf of (\S+)", advice)[1]) == pytest.approx(stats.norm.sf(3.5), rel=0.15)


@pytest.mark.slow
def test_a_group_is_one_lever(report_on):
    inputs = ", ".join(f"x{j}: {NORMAL}" for j in range(4))
    more = "groups: {bolts: [x0, x1, x2, x3]}\nadjustable: [bolts]\ntarget: {beta: 3.5}"
    advice = repr(report_on(f"inputs: {{{inputs}}}\nfailure: x0 + x1 + x2 + x3 < 34\n{more}").next_steps())
    factors = dict(re.findall(r"multiply the (mean|standard deviation) of each input in bolts by (\d+\.\d+)", advice))
    assert 3.5 < (40 * float(factors["mean"]) - 34) / 2 < 3.65
    assert 3.5 < 3 / float(factors["standard deviation"]) < 3.65
    assert not re.search(r"x\d", advice)


@pytest.mark.slow
def test_without_a_model_no_change_is_advised_beyond_the_reach_of_the_samples(report_on, tmp_path):
    x = 10 - stats.truncnorm(2, np.inf).rvs(3000, random_state=0)
    np.savetxt(tmp_path / "x.csv", x, header="a", comments="")
    study = f"inputs: {{a: {NORMAL}}}\nsamples: x.csv\npf: {stats.norm.sf(2)}\npf_cov: 0.02\ntarget: {{beta: 5}}"
    report = report_on(f"{study}\nadjustable: [a]  # no size")
    for remedy in report.summary.remedies:
        stated = {"mean": 10, "std": 1} | {key: new for key, (_, new) in remedy.values.items()}
        truth = stats.norm(stated["mean"], stated["std"]).cdf(8)
        assert abs(np.log(remedy.limits[0] / truth)) < 1.2 * np.log(remedy.limits[2] / remedy.limits[1])
        assert not remedy.meets_target or truth < stats.norm.sf(5)
    assert report.summary.remedies


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("adjustable: [bolt]", "line 4: there is no input or group 'bolt'. Did you mean 'bolts'"),
        ("measurable: [limit]", "line 4: measurable takes uncertain inputs and groups, but 'limit' is a constant"),
        ("adjustable: {a: 1}", "line 4: adjustable must be a list"),
    ],
)
def test_faulty_lists_of_what_is_possible(report_on, line, message):
    with pytest.raises(ValueError, match=message):
        report_on(f"inputs: {{a: {NORMAL}, limit: {{value: 7}}}}\nfailure: a < limit\ngroups: {{bolts: [a]}}\n{line}")
