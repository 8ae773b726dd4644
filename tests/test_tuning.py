"""The record of the tuning constants is complete, and is that of today's library."""

import tuning
from constants import LIBRARY, defined_in, scaled, tuned
from plan import FIXED, OFF, PACKAGES

from relsens_lib.sampling import completion, regions, search
from relsens_lib.sensitivity import design, half_spaces

RECORD = tuning.recorded()


def test_each_constant_is_either_tried_or_said_to_tune_nothing():
    modules = [f"{package}.{path.stem}" for package in PACKAGES for path in (LIBRARY / package).glob("*.py")]
    defined = [(module, name) for module in modules for name in defined_in(module)]
    tried = [(constant.module, constant.name) for constant in tuned()]
    fixed = [(module, name) for kind in FIXED.values() for module, names in kind.items() for name in names.split()]
    assert sorted(tried + fixed) == sorted(defined)
    assert {(module, name) for module, names in OFF.items() for name in names} <= set(tried)


def test_the_record_has_each_setting_of_todays_values():
    expected = [[own.trial.__name__, own.label, own.shown, change] for own in tuned() for change in own.settings()]
    assert RECORD[["trial", "constant", "value", "change"]].to_numpy().tolist() == expected


def test_the_manual_shows_the_record():
    assert tuning.START + "\n".join(tuning.markdown_lines(RECORD)) in tuning.PAGE.read_text(encoding="utf-8")


def test_a_change_reaches_the_modules_that_import_a_constant_and_not_its_namesakes():
    def slacks():
        return [module.SLACK for module in (regions, search, completion, half_spaces, design)]

    usual = slacks()
    with next(constant for constant in tuned() if constant.label == "regions.SLACK").changed("doubled"):
        assert slacks() == [2 * own for own in usual[:3]] + usual[3:]
    assert slacks() == usual


def test_whole_numbers_stay_whole():
    assert scaled({2: (35, 0.3)}, 1 / 2) == {2: (17, 0.15)}
