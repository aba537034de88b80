"""Two sweeps of `local_gaussian`, written out for two channels, on real views of the STFT.

They run and compile in a third of the time.
"""

from ..._core.kernels.compiling import inlined, lean_kernel
from ..._core.validation import Array

Four = tuple[float, float, float, float]


@lean_kernel
def sum_products(
    first: int, stft: Array, scale: float, powers: Array, spatial: Array, sums: Array, y: Array
) -> None:
    """`y` is room for four rows, as long as the block of bins."""
    for t in range(len(stft)):
        _solve(stft, t, first, scale, powers, spatial, y)
        for j in range(len(powers)):
            power = powers[j, t, first:]
            for k in range(4):
                a, b, total = 2 * (k // 2), 2 * (k % 2), sums[j, k, first:]
                for f in range(y.shape[1]):
                    real, imag = y[b, f], y[b + 1, f]
                    product = y[a, f] * (real - imag) + y[a + 1, f] * (real + imag)
                    total[f] += product * power[f] * power[f]


@lean_kernel
def filter_frames(stft: Array, powers: Array, spatial: Array, images: Array, y: Array) -> None:
    for t in range(len(stft)):
        _solve(stft, t, 0, 1.0, powers, spatial, y)
        for j in range(len(powers)):
            for channel in range(2):
                row = images[j, t, channel]
                for f in range(y.shape[1]):
                    r = spatial[j, 0, f], spatial[j, 1, f], spatial[j, 2, f], spatial[j, 3, f]
                    image = _times(r, powers[j, t, f], (y[0, f], y[1, f], y[2, f], y[3, f]))
                    row[2 * f], row[2 * f + 1] = image[2:] if channel else image[:2]


@inlined
def _solve(
    stft: Array, t: int, first: int, scale: float, powers: Array, spatial: Array, y: Array
) -> None:
    """Write S^-1 x from the bin `first` on. With an empty `spatial`, S is the identity."""
    for k in range(4):
        total = y[k]
        for f in range(len(total)):
            total[f] = 1.0 if k % 3 == 0 and not len(spatial) else 0.0
        for j in range(len(spatial)):
            power, entry = powers[j, t, first:], spatial[j, k, first:]
            for f in range(len(total)):
                total[f] += power[f] * entry[f]
    left, right = stft[t, 0, 2 * first :], stft[t, 1, 2 * first :]
    a, b, c, d = y[0], y[1], y[2], y[3]
    for f in range(len(a)):
        by = scale / (a[f] * d[f] - (b[f] * b[f] + c[f] * c[f]) / 2)
        x = left[2 * f], left[2 * f + 1], right[2 * f], right[2 * f + 1]
        a[f], b[f], c[f], d[f] = _times((d[f], -b[f], -c[f], a[f]), by, x)


@inlined
def _times(matrix: Four, gain: float, x: Four) -> Four:
    """Apply a packed matrix to the real and imaginary parts of a left and a right channel."""
    first, upper, lower, last = matrix
    real, imag = (upper + lower) / 2, (upper - lower) / 2
    return (
        gain * (first * x[0] + real * x[2] - imag * x[3]),
        gain * (first * x[1] + real * x[3] + imag * x[2]),
        gain * (last * x[2] + real * x[0] + imag * x[1]),
        gain * (last * x[3] + real * x[1] - imag * x[0]),
    )
