"""Short NumPy scripts for three everyday plans. Each serves one method, and has no guards, checks or explanation."""

import numpy as np
from scipy import special

Z = special.ndtri(0.975)
REACH = 5


def _table(sizes, p):
    """For each size, the first count of a window and the binomial probabilities in it."""
    n, half = np.arange(sizes + 1.0)[:, None], int(REACH * np.sqrt(sizes * p * (1 - p)))
    first = np.maximum(np.round(n * p) - half, 0)
    x, log_factorial = first + np.arange(2 * half + 1), special.gammaln(np.arange(sizes + 2 * half + 2.0) + 1)
    ways = log_factorial[n.astype(int)] - log_factorial[x.astype(int)] - log_factorial[np.abs(n - x).astype(int)]
    return first[:, 0], np.where(x <= n, np.exp(np.minimum(ways + x * np.log(p) + (n - x) * np.log1p(-p), 0)), 0)


def power(n1, n2, p1, p2):
    """The power of the Miettinen-Nurminen test for each pair of sizes: halving along each row, then a look-up."""
    (first1, rows), (first2, columns) = _table(n1.max(), p1), _table(n2.max(), p2)
    below = np.concatenate([np.zeros((len(columns), 1)), columns.cumsum(axis=1)], axis=1)
    found = []
    # Blocks that fit the processor's cache are twice as fast as one large array.
    for part in np.array_split(np.arange(len(n1)), len(n1) // 300 + 1):
        a, b = n1[part, None], n2[part, None]
        x1, total = first1[a] + np.arange(rows.shape[1]), a + b
        rejected = np.zeros(x1.shape, int)
        for step in 2 ** np.arange(columns.shape[1].bit_length())[::-1]:
            x2 = first2[b] + (rejected + step - 1)
            gap, cases = x1 * b - x2 * a, x1 + x2
            rejects = (gap > 0) & (gap**2 * (total - 1) >= Z**2 * a * b * cases * (total - cases))
            rejected += step * (rejects & (rejected + step <= columns.shape[1]))
        found.append((rows[n1[part]] * below[b, rejected]).sum(axis=1))
    return np.concatenate(found)


def equal_arms(p1, p2, largest=640):
    """The cost of the first equal arms with 80% power."""
    n = np.arange(1, largest + 1)
    return 2 * n[np.argmax(power(n, n, p1, p2) >= 0.8)]


def free_arms(p1, p2, band=1.0):
    """The least cost with 80% power, among all sizes that cost no more than equal arms, or a band just under that."""
    most = equal_arms(p1, p2)
    n1, n2 = np.indices((most, most)).reshape(2, -1) + 1
    kept = (n1 + n2 <= most) & (n1 + n2 > (1 - band) * most)
    return (n1 + n2)[kept][power(n1[kept], n2[kept], p1, p2) >= 0.8].min()


def stopping_count(p, relative_width):
    """The first count whose exact interval is this narrow on average. The width is smooth, so every 50th N will do."""
    for cases in range(1, 1000):
        mean, deviation = cases / p, np.sqrt(cases) / p
        others = np.arange(max(mean - REACH * deviation, 1) // 1, mean + (REACH + 2) * deviation, 50)
        weight = np.exp(special.gammaln(cases + others) - special.gammaln(others + 1) + others * np.log1p(-p))
        width = special.betaincinv(cases, others, 0.975) - special.betaincinv(cases, others + 1, 0.025)
        if np.average(width, weights=weight) / p <= relative_width:
            return cases
