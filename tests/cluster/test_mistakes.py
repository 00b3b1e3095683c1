"""A few rounds of the soak's deliberate mistakes, and the proof that its oracle can fail."""

import pytest
from lab import PATIENCE_S
from soak.mistakes import CATALOGUE
from soak.mistakes.scene import Scene
from soak.mistakes.trial import Round, Trials
from soak.profiles import Shape


@pytest.mark.parametrize("shape, rounds", [
    (Shape(2, 1), [Round(("misspelt_setting", "transaction_left_open"), "switch_over", seed=1),
                   Round(("wrong_interface",), "power_off", seed=2)]),
    (Shape(3, 0), [Round(("fence_script_missing", "slot_abandoned", "mail_server_gone"), "power_off", seed=3),
                   Round(("agents_transactions_serializable", "archive_command_fails"), "crash", seed=4)]),
], ids=["two databases", "three databases"])
def test_the_status_tells_the_truth_after_mistakes(lab, shape, rounds):
    with Scene(lab, shape) as scene:
        trials = Trials(scene, print, grace_s=PATIENCE_S)
        for round_ in rounds:
            verdict = trials.play(round_)
            assert not verdict.failures, str(verdict)
            assert round_.strike in verdict.outcome


def test_a_status_that_promises_too_much_fails_the_round_and_not_the_run(lab, monkeypatch):
    monkeypatch.setitem(CATALOGUE, "fence_script_fails", CATALOGUE["fence_script_fails"]._replace(is_unknowable=False))
    with Scene(lab, Shape(2, 1)) as scene:
        trials = Trials(scene, print)

        [failure] = trials.play(Round(("fence_script_fails",), "power_off", seed=1)).failures

        assert "the status said ready, and writes did not resume" in failure
        assert trials.is_whole
