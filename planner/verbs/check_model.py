"""The contract tests, for a model of the user's own."""

from planner.base import progress
from planner.base.errors import InputError
from planner.contract import Model
from planner.inputs.registry import choose_model, find_model
from planner.results.calling import public_call
from planner.verbs.model_checks import CHECKS, FOUNDATIONS
from planner.verbs.specimens import DoesNotApplyError, Specimens


def check_model(model: str | Model) -> list[str]:
    """Try a model's declaration with the checks that every built-in model must pass.

    They run at the model's `example`, and take from a few seconds to a minute. They show that the declaration is
    consistent and that what it claims is true there. They cannot show that it describes your study, so compare one
    result with a source of your own too.

    Args:
        model: a `planner.contract.Model`, or the name of an installed one.

    Returns:
        A sentence for each check. One that does not apply to the model says that it was skipped, and why.

    Raises:
        InputError: if any check fails. The message has a line for each fault, with what to do about it.

    Examples:
        >>> import planner
        >>> planner.check_model("cluster-binomial")[0]
        "The example's data give every count."
    """
    example = find_model(model).example
    specimens = Specimens(choose_model(model, example.design, example.truth))
    faults = []
    said = []
    with public_call("cpu"):
        for check in progress.steps(CHECKS):
            try:
                faults += list(dict.fromkeys(check(specimens)))
                said.append(str(check.__doc__))
            except DoesNotApplyError as reason:
                said.append(f"{check.__doc__} This was skipped, as {reason}.")
            if faults and check in FOUNDATIONS:
                break
    if faults:
        listed = "".join(f"\n- {fault}" for fault in faults)
        raise InputError(f"model: {specimens.model.name} fails its checks.{listed}")
    return said
