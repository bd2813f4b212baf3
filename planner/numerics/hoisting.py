"""Loop-invariant code motion for a function that a loop calls many times. XLA's CPU compiler does none."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

Early = Callable[[Any], list[jax.Array]]
Late = Callable[[Any, list[jax.Array]], jax.Array]


def _as_function(closed: Any, inputs: list[Any], equations: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    """Some equations of a traced function."""
    part = closed.jaxpr.replace(invars=inputs, eqns=equations, outvars=outputs)
    return core.jaxpr_as_fun(core.ClosedJaxpr(part, closed.consts))  # type: ignore[no-any-return]


def split(function: Callable[[Any, Any], jax.Array], varying: Any, steady: Any) -> tuple[Early, Late]:
    """A function of two trees of arrays in two parts: all that does not depend on the first of them, and the rest.

    `late(varying, early(steady))` is then `function(varying, steady)`.
    """
    closed = jax.make_jaxpr(function)(varying, steady)
    inputs = list(closed.jaxpr.invars)
    count = len(jax.tree.leaves(varying))
    moving = set(inputs[:count])
    invariant = []
    rest = []
    for equation in closed.jaxpr.eqns:
        if any(isinstance(each, core.Var) and each in moving for each in equation.invars):
            moving.update(equation.outvars)
            rest.append(equation)
        else:
            invariant.append(equation)
    made = {*inputs[count:], *(each for equation in invariant for each in equation.outvars)}
    read = [*(each for equation in rest for each in equation.invars), *closed.jaxpr.outvars]
    kept = list(dict.fromkeys(each for each in read if isinstance(each, core.Var) and each in made))
    early = _as_function(closed, inputs[count:], invariant, kept)
    late = _as_function(closed, [*inputs[:count], *kept], rest, closed.jaxpr.outvars)
    return lambda steady: early(*jax.tree.leaves(steady)), lambda varying, values: late(
        *jax.tree.leaves(varying), *values
    )[0]


def hoisted(function: Callable[[jax.Array], jax.Array], like: jax.Array) -> Callable[[jax.Array], jax.Array]:
    """The same function of an array, with all that does not depend on that array computed now, and only once."""
    early, late = split(lambda point, _: function(point), like, ())
    values = early(())
    return jax.jit(lambda point: late(point, values))
