import subprocess
import sys
from unittest import SkipTest

import attrs
import pytest

import dmpframe
from dmpframe.testing import check, checks
from tests import broken
from tests.builtin import built_in

BUILT_IN = checks(*built_in("models", "observations", "optimizers", "estimators"))


@pytest.mark.parametrize("one", BUILT_IN, ids=str)
def test_built_in_plugins_pass(one):
    one()


def named(plugin, rule):
    return next(one for one in checks(plugin) if str(one).endswith(f": {rule}"))


@pytest.mark.parametrize(("plugin", "rule", "finding"), broken.FAULTS)
def test_a_broken_plugin_is_caught(plugin, rule, finding):
    with pytest.raises(AssertionError, match=f": {rule}\nRule: .+\nFound: .*{finding}.*\nInput: ."):
        named(plugin, rule)()


def test_each_check_has_a_broken_plugin():
    caught = {named(plugin, rule)._property for plugin, rule, _ in broken.FAULTS}
    assert caught == {one._property for one in BUILT_IN}


def test_a_failure_gives_the_rule_the_numbers_and_the_input():
    with pytest.raises(AssertionError) as failure:
        named(broken.Restless, "silence")()
    assert str(failure.value).splitlines()[2:] == [
        "Found: The mass sent is 0.1, not 0.",
        "Input: phi.I=1, alpha=0",
    ]


def test_check_gathers_all_failures():
    with pytest.raises(AssertionError, match=r"(?s)complex_numbers.*gradient"):
        check(broken.Real)


def test_an_estimator_may_refuse():
    with pytest.raises(SkipTest, match="not today"):
        named(broken.Refusing, "recovery")()
    check(broken.Refusing)


def test_required_options_need_an_example():
    @attrs.frozen
    class Demanding(broken.Channel):
        chance: float

    with pytest.raises(dmpframe.InputError, match=r"chance: this key is required.*example\(\)"):
        checks(Demanding)
    named(Demanding(0.5), "options")()


def test_a_reader_is_refused():
    with pytest.raises(dmpframe.InputError, match="is no model, observation model"):
        checks(built_in("readers")[0])


def test_pytest_is_not_imported():
    code = "import sys, dmpframe; dmpframe.testing.check('final'); print('pytest' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
