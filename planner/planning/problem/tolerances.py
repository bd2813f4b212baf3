"""The small numbers that several steps of the search use to keep clear of rounding."""

# This is near the least positive float. It keeps a divisor, or the argument of a log, above 0.
TINY = 1e-300
# A count of steps that is whole on paper may be this far from whole after a division.
WHOLE_ROUNDING = 1e-9
# Two allowed values that are less than this many steps apart are neighbours, however they were rounded.
NEIGHBOURING_STEPS = 1.5
# A cost that equals the budget on paper may pass it by two roundings, of 2.2e-16 each.
BUDGET_ROUNDING = 4e-16
# Costs that differ by less than this share are taken as equal.
SAME_COST = 1e-12
# A design that meets a bound on paper may have this shortfall, as a complete sum omits that much probability.
ROUNDING = 1e-12
