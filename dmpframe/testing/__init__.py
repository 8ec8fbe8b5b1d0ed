"""Checks that any model, observation model, optimizer or estimator can run on itself.

In a test file::

    @pytest.mark.parametrize("check", dmpframe.testing.checks(MyModel), ids=str)
    def test_contract(check):
        check()
"""

from dmpframe.testing.suite import Check, check, checks

__all__ = ["Check", "check", "checks"]
