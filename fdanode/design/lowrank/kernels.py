"""The compiled loops of one iteration. `Lagrangian` and `Descent` own their arrays.

A point is one real vector: the M·L samples as pairs, then the M amplitudes. The limits lie in the
order of `problem.Rows`. No kernel allocates an array, since that is slow to compile. Those that
write one are exact, so that a solve repeats.
"""

import math

from ...arrays import ComplexArray, FloatArray, IntArray
from ...compiled import kernel


@kernel(exact=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(exact=True)
def _add(target: FloatArray, factor: float, source: FloatArray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel(exact=True)
def normalise(
    point: FloatArray,
    constant_envelope: bool,
    waveforms: ComplexArray,
    amplitudes: FloatArray,
    shrink: FloatArray,
) -> None:
    """Scale a point to unit waveforms and amplitudes. `shrink` gets each entry's factor."""
    channels, samples = waveforms.shape
    for m in range(channels):
        row = point[2 * m * samples : 2 * (m + 1) * samples]
        factor = 1 / math.sqrt(_dot(row, row))
        for n in range(samples):
            sample = complex(row[2 * n], row[2 * n + 1])
            if constant_envelope:
                factor = 1 / math.sqrt(samples * _power(sample))
            waveforms[m, n] = complex(sample.real * factor, sample.imag * factor)
            shrink[m * samples + n] = factor
    tail = point[2 * channels * samples :]
    shrink[-1] = 1 / math.sqrt(_dot(tail, tail))
    for m in range(channels):
        amplitudes[m] = tail[m] * shrink[-1]


@kernel(exact=True)
def measure(
    waveforms: ComplexArray,
    amplitudes: FloatArray,
    spectra: ComplexArray,
    reference: ComplexArray,
    symbols: FloatArray,
    pieces: IntArray,
    piece_energies: FloatArray,
    density: FloatArray,
    squares: FloatArray,
) -> None:
    """Fill in each |U|², the energy of each piece of a band, and the square of every root."""
    channels, samples = waveforms.shape
    peaks = len(squares) - channels * samples
    distances = peaks - channels - 2
    for i in range(peaks):
        squares[i] = 0.0
    for m in range(channels):
        for k in range(spectra.shape[1]):
            density[m, k] = _power(spectra[m, k])
        distance = 0.0
        for n in range(samples):
            distance += _power(waveforms[m, n] - reference[n])
            squares[peaks + m * samples + n] = samples * _power(waveforms[m, n])
        offset = amplitudes[m] - 1 / math.sqrt(channels)
        squares[distances - channels + m] = _dot(symbols[0], density[m])
        squares[distances] += distance / channels
        squares[distances + 1] += offset * offset
        squares[distances + 2 + m] = channels * amplitudes[m] * amplitudes[m]
    for i in range(len(piece_energies)):
        m = pieces[1, i]
        piece_energies[i] = _dot(symbols[pieces[2, i]], density[m])
        squares[pieces[0, i]] += amplitudes[m] * amplitudes[m] * piece_energies[i]


@kernel(exact=True)
def penalise(squares: FloatArray, table: FloatArray) -> tuple[float, float]:
    """Return the augmented terms, and the largest root over its true limit.

    The rows of `table` are limit, aim, stiffness and multiplier, then two that are filled in: the
    next multiplier, and the slope of the terms against each square.
    """
    total, worst = 0.0, 0.0
    for i in range(len(squares)):
        root = math.sqrt(abs(squares[i])) + 1e-150
        force = table[3, i] + table[2, i] * (root - table[1, i])
        force = force if force > 0 else 0.0
        total += (force * force - table[3, i] * table[3, i]) / (2 * table[2, i])
        ratio = root / table[0, i]
        worst = ratio if ratio > worst else worst
        table[4, i] = force
        table[5, i] = force / (2 * root)
    return total, worst


@kernel(exact=True)
def weigh_spectra(
    spectra: ComplexArray,
    amplitudes: FloatArray,
    symbols: FloatArray,
    pieces: IntArray,
    piece_energies: FloatArray,
    slopes: FloatArray,
    bands: int,
    weights: FloatArray,
    band_costs: FloatArray,
) -> None:
    """Add the bands' slopes to `weights` and `band_costs`, and filter each spectrum by the first.

    They are slopes against each |U|² and each q². `weights` is left at zero for the next point.
    """
    for m in range(len(amplitudes)):
        _add(weights[m], slopes[bands + m], symbols[0])
    for i in range(len(piece_energies)):
        m, slope = pieces[1, i], slopes[pieces[0, i]]
        band_costs[m] += slope * piece_energies[i]
        _add(weights[m], slope * amplitudes[m] * amplitudes[m], symbols[pieces[2, i]])
    for m in range(len(amplitudes)):
        for k in range(spectra.shape[1]):
            weight, value = weights[m, k], spectra[m, k]
            spectra[m, k], weights[m, k] = complex(value.real * weight, value.imag * weight), 0.0


@kernel(exact=True)
def sum_gains(
    waveforms: ComplexArray, amplitudes: FloatArray, passed: ComplexArray, gains: FloatArray
) -> float:
    """Fill in each u_mᴴΨ_m·u_m from `passed`, which is Ψu, and return their weighted sum."""
    total = 1e-300
    for m in range(len(amplitudes)):
        gain = 0.0
        for n in range(waveforms.shape[1]):
            gain += (waveforms[m, n].conjugate() * passed[m, n]).real
        gains[m] = gain
        total += amplitudes[m] * amplitudes[m] * gain
    return total


@kernel(exact=True)
def waveform_gradient(
    waveforms: ComplexArray,
    amplitudes: FloatArray,
    passed: ComplexArray,
    filtered: ComplexArray,
    reference: ComplexArray,
    reward: float,
    pull: float,
    peak_slopes: FloatArray,
    constant_envelope: bool,
    shrink: FloatArray,
    gradient: FloatArray,
) -> None:
    """Fill in the gradient against the samples, through their normalisation.

    `filtered` is overwritten.
    """
    channels, samples = waveforms.shape
    for m in range(channels):
        share, radial = reward * amplitudes[m] * amplitudes[m], 0.0
        for n in range(samples):
            filtered[m, n] += (
                samples * peak_slopes[m * samples + n] * waveforms[m, n]
                - share * passed[m, n]
                - pull / channels * reference[n]
            )
            radial += (waveforms[m, n].conjugate() * filtered[m, n]).real
        for n in range(samples):
            if constant_envelope:
                radial = samples * (waveforms[m, n].conjugate() * filtered[m, n]).real
            i = m * samples + n
            tangent = filtered[m, n] - radial * waveforms[m, n]
            gradient[2 * i] = 2 * shrink[i] * tangent.real
            gradient[2 * i + 1] = 2 * shrink[i] * tangent.imag


@kernel(exact=True)
def amplitude_gradient(
    amplitudes: FloatArray,
    gains: FloatArray,
    band_costs: FloatArray,
    reward: float,
    pull: float,
    slopes: FloatArray,
    shrink: float,
    gradient: FloatArray,
) -> None:
    """Fill in the gradient against the amplitudes, which is the end of `gradient`."""
    channels = len(amplitudes)
    tail = gradient[len(gradient) - channels :]
    for m in range(channels):
        cost = band_costs[m] - reward * gains[m] + channels * slopes[m]
        tail[m] = 2 * shrink * (cost * amplitudes[m] - pull / math.sqrt(channels))
    _add(tail, -_dot(tail, amplitudes), amplitudes)


@kernel(exact=True)
def half_inverse_generators(columns: ComplexArray, generators: ComplexArray) -> None:
    """Fill in the generator of (2T)⁻¹ for each Hermitian Toeplitz T, by Levinson's recursion.

    `columns` holds the first columns. `generators` is (matrices, 1, as long or longer), and zero.
    """
    for m in range(len(columns)):
        column, predictor = columns[m], generators[m, 0]
        predictor[0], error = 1, column[0].real
        for order in range(1, len(column)):
            mismatch = 0j
            for k in range(order):
                mismatch += column[order - k] * predictor[k]
            reflection = mismatch * (-1 / error)
            for k in range(order // 2 + 1):
                early, late = predictor[k], predictor[order - k]
                predictor[k] = early + reflection * late.conjugate()
                predictor[order - k] = late + reflection * early.conjugate()
            error *= 1 - _power(reflection)
        for k in range(len(column)):
            predictor[k] *= 1 / math.sqrt(2 * abs(error))


@kernel(exact=True)
def next_direction(
    now: FloatArray,
    before: FloatArray,
    pairs: FloatArray,
    count: int,
    direction: FloatArray,
    residual: FloatArray,
    shares: FloatArray,
) -> tuple[int, float]:
    """Store the last step, and fill in the L-BFGS direction. Return the new count, and the slope.

    `now` and `before` hold a point, its gradient and the preconditioned gradient. `pairs` is a ring
    of their differences, of which `count` have been stored. Their curvatures are scaled to 1.
    `residual` and `shares` are room to work in.
    """
    memory, size = len(pairs), len(direction)
    curvature = 0.0
    for i in range(size):
        curvature += (now[0, i] - before[0, i]) * (now[1, i] - before[1, i])
    if curvature > 1e-30:
        factor = 1 / math.sqrt(curvature)
        for row in range(3):
            for i in range(size):
                pairs[count % memory, row, i] = (now[row, i] - before[row, i]) * factor
        count += 1
    used = count if count < memory else memory
    for i in range(size):
        residual[i], direction[i] = -now[1, i], -now[2, i]
    for age in range(used):
        pair = pairs[(count - 1 - age) % memory]
        shares[age] = _dot(pair[0], residual)
        _add(residual, -shares[age], pair[1])
        _add(direction, -shares[age], pair[2])
    if used:
        pair = pairs[(count - 1) % memory]
        scale = 1 / _dot(pair[1], pair[2])
        for i in range(size):
            direction[i] *= scale
    for age in range(used - 1, -1, -1):
        pair = pairs[(count - 1 - age) % memory]
        _add(direction, shares[age] - _dot(pair[1], direction), pair[0])
    return count, _dot(direction, now[1])


@kernel(exact=True)
def lay_out_density(
    powers: FloatArray, amplitudes: FloatArray, gains: FloatArray, density: FloatArray
) -> None:
    """Fill in q²·|U|²·G, channel after channel. `gains` has one more bin, for the upper edge."""
    channels, bins = powers.shape
    edge = 0.0
    for m in range(channels):
        power = amplitudes[m] * amplitudes[m]
        for k in range(bins):
            density[m * bins + k] = power * powers[m, k] * gains[m, k]
        density[m * bins] += edge
        edge = power * powers[m, 0] * gains[m, bins]
    density[channels * bins] = edge


@kernel(exact=True)
def add_density_slopes(
    powers: FloatArray,
    amplitudes: FloatArray,
    gains: FloatArray,
    factor: float,
    slopes: FloatArray,
    weights: FloatArray,
    costs: FloatArray,
) -> None:
    """Carry slopes against that density to each |U|², in `weights`, and each q², in `costs`."""
    channels, bins = powers.shape
    for m in range(channels):
        power = factor * amplitudes[m] * amplitudes[m]
        edge = gains[m, bins] * slopes[(m + 1) * bins]
        weights[m, 0] += power * edge
        cost = edge * powers[m, 0]
        for k in range(bins):
            slope = gains[m, k] * slopes[m * bins + k]
            weights[m, k] += power * slope
            cost += slope * powers[m, k]
        costs[m] += factor * cost


@kernel
def _sum_forces(table: FloatArray, stiffness: float, aim: float) -> tuple[float, float]:
    total = count = 0.0
    for k in range(table.shape[1]):
        force = table[0, k] + stiffness * (table[2, k] - aim)
        total += force if force > 0 else 0.0
        count += 1.0 if force > 0 else 0.0
    return total, count


@kernel(exact=True)
def penalise_sidelobes(
    lobes: ComplexArray,
    top: float,
    stiffness: float,
    spread: float,
    aim: float,
    free: bool,
    table: FloatArray,
    pulls: ComplexArray,
) -> tuple[float, float, float, float, float]:
    """Return the terms, the peak, the aim, the forces' sum, and the slope against R(0), `top`.

    The rows of `table` are the multipliers, then two that are filled in: the forces, and each r.
    `pulls` gets the slope against each conj(R). A `free` aim moves to where the forces add up to 1.
    """
    size, scale, tallest = len(lobes), 1 / (top + 1e-300), 0.0
    for k in range(size):
        table[2, k] = math.sqrt(_power(lobes[k])) * scale + 1e-150
    for k in range(size):
        level = table[2, k]
        if 0 < k < size - 1 and level > 0.9 * tallest:
            before, after = table[2, k - 1], table[2, k + 1]
            if before < level >= after:
                level += (after - before) ** 2 / (8 * (2 * level - before - after))
        tallest = level if level > tallest else tallest
    # Newton's method finds that aim exactly, in a few steps.
    for _ in range(40 * free):
        total, count = _sum_forces(table, stiffness, aim)
        if -1e-9 < total - 1 < 1e-9:
            break
        aim = aim + (total - 1) / (stiffness * count) if count > 0 else 0.0
    terms = mean = total = 0.0
    for k in range(size):
        force = table[0, k] + stiffness * (table[2, k] - aim)
        force = force if force > 0 else 0.0
        terms += force * force - table[0, k] * table[0, k] + stiffness * spread * table[2, k] ** 2
        total += force
        table[1, k] = force
        force += spread * table[2, k]
        mean += force * table[2, k]
        share = 0.5 * force * scale * scale / table[2, k]
        pulls[k] = complex(lobes[k].real * share, lobes[k].imag * share)
    return terms / (2 * stiffness), tallest, aim, total, -mean * scale
