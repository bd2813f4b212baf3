"""`jax.jit` for a model's own functions, with the executables kept in the planner's cache."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import jax

from planner.compute import batching, kernels

P = ParamSpec("P")
Results = TypeVar("Results")


def _with_keywords(function: Callable[..., Any], keywords: tuple[tuple[str, Any], ...], *arguments: Any) -> Any:
    return function(*arguments, **dict(keywords))


def compiled(function: Callable[P, Results]) -> Callable[P, Results]:
    """Compile a function that several methods of a `stepwise` model share, and keep it between commands.

    Args:
        function: a JAX function. It is compiled for each value of its keyword-only arguments.

    Returns:
        A function that gives the same results, and that JAX can trace and differentiate.

    Examples:
        >>> power = compiled(lambda x, *, exponent: x**exponent)
        >>> float(power(3.0, exponent=2))
        9.0
    """
    parameters = inspect.signature(function).parameters.values()
    fixed = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    jitted = jax.jit(function, static_argnames=fixed)

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> Results:
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        if batching.is_stepwise() and not is_traced and keywords.keys() <= set(fixed):
            given = (function, tuple(keywords.items()))
            return cast(Results, kernels.launch(_with_keywords, given, *arguments, may_wait=False))
        return cast(Results, jitted(*arguments, **keywords))

    return call
