"""The built-in models. A new one is a file in its family's folder, and an entry in that family's `MODELS`."""

from . import (
    attributable,
    clustered,
    fallible,
    ordinal,
    regression,
    single,
    stopping,
    successive,
    surveys,
    two_groups,
    visibility,
)

MODELS = (
    *single.MODELS,
    *clustered.MODELS,
    *successive.MODELS,
    *visibility.MODELS,
    *fallible.MODELS,
    *stopping.MODELS,
    *surveys.MODELS,
    *two_groups.MODELS,
    *ordinal.MODELS,
    *attributable.MODELS,
    *regression.MODELS,
)
