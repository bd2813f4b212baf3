"""Group 1 compared against group 2."""

from . import (
    binomial,
    cluster,
    events,
    inverse,
    paired,
    paired_inverse,
    poisson,
    stratified_binomial,
    stratified_poisson,
)

MODELS = tuple(
    each.MODEL
    for each in (
        binomial,
        paired,
        inverse,
        paired_inverse,
        poisson,
        events,
        cluster,
        stratified_binomial,
        stratified_poisson,
    )
)
