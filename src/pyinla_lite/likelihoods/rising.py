"""The rising factorial Γ(k + y)/Γ(k), without the cancellation that ruins it for large k."""

import math

import numpy as np

from pyinla_lite._arrays import Array, floats, strict_kernel


@strict_kernel
def _rising(log_k: Array, y: Array, out: Array) -> None:
    for i in range(len(y)):
        count, k = y[i], math.exp(min(log_k[i], 200.0))
        value = first = second = third = 0.0
        if count > 0:
            # Step k up to where Stirling's series is exact. Each step is a factor (k + j)/(k + j + y).
            start, product = k, 1.0
            while start < 14.0:
                near, far = (k / start if start > k else 1.0), k / (start + count)
                product *= (start if start > k else 1.0) / (start + count)
                first += near - far
                second -= near * near - far * far
                third += 2 * (near**3 - far**3)
                start += 1.0
            if start > k:
                value = math.log(product) + log_k[i] + count * (math.log(start) - log_k[i])
            a, b, ratio = 1 / start, 1 / (start + count), math.log1p(count / start)
            a2, b2, gap = a * a, b * b, count * a * b
            value += (start + count - 0.5) * ratio - count - gap / 12
            value += a * a2 * (1 / 360 - a2 * (1 / 1260 - a2 * (1 / 1680 - a2 / 1188)))
            value -= b * b2 * (1 / 360 - b2 * (1 / 1260 - b2 * (1 / 1680 - b2 / 1188)))
            if len(out) > 1:
                g2, g3, g4 = gap * (a + b), gap * (a2 + a * b + b2), gap * (a + b) * (a2 + b2)
                a4, b4 = a2 * a2, b2 * b2
                g6, g8, g10 = a4 * a2 - b4 * b2, a4 * a4 - b4 * b4, a4 * a4 * a2 - b4 * b4 * b2
                g5, g7, g9 = a4 * a - b4 * b, a4 * a2 * a - b4 * b2 * b, a4 * a4 * a - b4 * b4 * b
                first += k * (ratio + gap / 2 + g2 / 12 - g4 / 120 + g6 / 252 - g8 / 240 + g10 / 132)
                second -= k * k * (gap + g2 / 2 + g3 / 6 - g5 / 30 + g7 / 42 - g9 / 30)
                third += k**3 * (g2 + g3 + g4 / 2 - g6 / 6 + g8 / 6 - 0.3 * g10)
        out[0, i] = value
        if len(out) > 1:
            out[1, i], out[2, i], out[3, i] = first - count, first + second, first + 3 * second + third


def log_rising(log_k: Array | float, y: Array, derivatives: bool = False) -> Array:
    """R = log(Γ(k + y)/(Γ(k) kʸ)), which tends to 0 as k grows.

    The result has a leading axis: R, then if asked its three derivatives in log k.
    """
    log_k, y = np.broadcast_arrays(log_k, y)
    out = np.empty((4 if derivatives else 1, y.size))
    _rising(floats(log_k.flatten()), floats(y.flatten()), out)
    return out.reshape(len(out), *y.shape)
