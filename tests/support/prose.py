"""The faults that no paragraph may have."""

import re

FAULTS = {
    "a code name, or a blank left in a template": r"[_{}=]|\b(p|n|rate|size|cases|clusters)[12]\b|\b(nan|inf|None)\b",
    "a word said twice": r"\b([a-z]+) \1\b",
    "a question in place of a noun": r"\bhow many\b|\bof those,",
    "a number with an exponent, or with the digits of rounding": r"\de[-+−]?\d|\.\d*(9{5}|0{5})\d",
    "one of many": r"(?<![\d.,])(?<!group )(?<!category )\b1 (percentage points|participants|cases|clusters|units)\b",
    "stray spaces or marks": r"  | [,.;)]|[,;][,.;]|\.\.|\(\)",
    "a sentence that starts in lower case": r"(^|[a-z)%]\. )[a-z]",
}


def faults_in(paragraph):
    return {fault: found[0] for fault, pattern in FAULTS.items() if (found := re.search(pattern, paragraph))}
