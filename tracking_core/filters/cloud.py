"""One mobile's particles: moving them and taking their moments."""

import math
from typing import NamedTuple

import numpy as np

from tracking_core.arrays import F32, F64, I32
from tracking_core.draws import fill_normal, normal_pair, subkey, uniform
from tracking_core.fastmath import HALF, f32
from tracking_core.filters import base
from tracking_core.filters.resampling import pick_evenly
from tracking_core.jit import inline, kernel
from tracking_core.lane_types import LANES
from tracking_core.lanes import blocks, floor, fma, how_many, indices, inside, lane_sum, spread, to_int, where
from tracking_core.motion import A, B, Motion, Q
from tracking_core.rows import dot, look_up

# Rows of a cloud. Position, velocity and acceleration come in pairs, x then y.
POSITION, VELOCITY, ACCELERATION, COMMAND, LOG_WEIGHT = 0, 2, 4, 6, 7
CLOUD_ROWS = 8

# A session's other numbers. All particles and axes share one covariance of velocity and acceleration.
ORIGIN_X, ORIGIN_Y, VV, VA, AA, STARTED, DOUBT, UNCHECKED_S, SAMPLE_SIZE = range(9)
HEADER_SIZE = 9

_ELIMINATED = f32(-1e30)  # a log-weight that no likelihood makes up for
_NO_VARIANCE = 1e-12  # what rounding leaves of a variance that is zero


class Forecast(NamedTuple):
    """The motion's `forecast_law`."""

    gains: F64
    variance: float


def command_table(motion: Motion) -> F32:
    """A row for each axis, filled up to whole blocks."""
    return np.pad(motion.commands, ((0, -len(motion.commands) % LANES), (0, 0))).T.copy()


@kernel
def switch_commands(motion: Motion, dt_s: float, key: np.uint64, command: F32) -> None:
    count = len(motion.commands)
    stretch = count / (1 - motion.persistence ** (dt_s / motion.period_s))
    for k in blocks(len(command)):
        drawn = floor(uniform(key, indices(k)) * stretch)
        command[k] = where(drawn < count, drawn, command[k])


@kernel
def move_marginalised(commands: F32, step: F64, key: np.uint64, header: F64, cloud: F32, spare: F32) -> None:
    """Draw each position, and condition that particle's velocity and acceleration on the draw.

    With P the shared covariance, S = APAᵀ + Q is that of the predicted (p, v, a). The position's
    innovation has variance S₀₀, and P becomes the Schur complement of S₀₀.

    `commands` is a `command_table`, and `spare` has two rows.
    """
    a = step[A]
    s00, s01, s02 = (
        _predicted(step, header, 0, 0),
        _predicted(step, header, 0, 1),
        _predicted(step, header, 0, 2),
    )
    s11, s12, s22 = (
        _predicted(step, header, 1, 1),
        _predicted(step, header, 1, 2),
        _predicted(step, header, 2, 2),
    )
    g0 = math.sqrt(max(s00, 1e-30))
    g1, g2 = s01 / g0, s02 / g0
    header[VV], header[VA], header[AA] = max(s11 - g1 * g1, 0.0), s12 - g1 * g2, max(s22 - g2 * g2, 0.0)
    a01, a02, a11, a12, a22 = f32(a[0, 1]), f32(a[0, 2]), f32(a[1, 1]), f32(a[1, 2]), f32(a[2, 2])
    b0, b1, b2 = f32(step[B, 0, 0]), f32(step[B, 1, 0]), f32(step[B, 2, 0])
    fill_normal(key, spare[0, : cloud.shape[1]], spare[1])
    for k in blocks(cloud.shape[1]):
        for axis, u in enumerate(look_up(commands, commands.shape[1], to_int(cloud[COMMAND][k]))):
            p, v, acceleration, z = POSITION + axis, VELOCITY + axis, ACCELERATION + axis, spare[axis][k]
            p_was, v_was, a_was = cloud[p][k], cloud[v][k], cloud[acceleration][k]
            cloud[p][k] = p_was + fma(a01, v_was, fma(a02, a_was, fma(b0, u, g0 * z)))
            cloud[v][k] = fma(a11, v_was, fma(a12, a_was, fma(b1, u, g1 * z)))
            cloud[acceleration][k] = fma(a22, a_was, fma(b2, u, g2 * z))


@kernel
def draw_marginal(key: np.uint64, header: F64, cloud: F32) -> None:
    """Draw each velocity and acceleration from its Gaussian, which leaves no shared covariance.

    After `move_marginalised` this completes a draw from N(0, Q) by its Cholesky factor.
    """
    if header[VV] + header[AA] > _NO_VARIANCE:
        root = math.sqrt(max(header[VV], _NO_VARIANCE))
        vv, av = f32(root), f32(header[VA] / root)
        aa = f32(math.sqrt(max(header[AA] - (header[VA] / root) ** 2, 0.0)))
        for axis in range(2):
            v, acceleration = cloud[VELOCITY + axis], cloud[ACCELERATION + axis]
            for k in blocks(len(v)):
                z, other = normal_pair(subkey(key, axis), indices(k))
                v[k] += vv * z
                acceleration[k] += av * z + aa * other
    header[VV], header[VA], header[AA] = 0.0, 0.0, 0.0


@kernel
def eliminate(max_speed_mps: float, max_acceleration_mps2: float, cloud: F32, spare: F32) -> None:
    """Take the weight from the particles beyond a limit, unless that would leave none."""
    vx, vy, ax, ay = cloud[VELOCITY], cloud[VELOCITY + 1], cloud[ACCELERATION], cloud[ACCELERATION + 1]
    most_v2, most_a2, log_weights = f32(max_speed_mps**2), f32(max_acceleration_mps2**2), cloud[LOG_WEIGHT]
    survivors = 0
    for k in blocks(len(vx)):
        beyond = (vx[k] * vx[k] + vy[k] * vy[k] > most_v2) | (ax[k] * ax[k] + ay[k] * ay[k] > most_a2)
        spare[k] = left = where(beyond, _ELIMINATED, log_weights[k])
        survivors += how_many((left > HALF * _ELIMINATED) & inside(k))
    for k in blocks(len(vx) if survivors else 0):
        log_weights[k] = spare[k]


@inline
def _predicted(step: F64, header: F64, i: int, j: int) -> float:
    """An element of APAᵀ + Q."""
    a = step[A]
    mixed = (a[i, 1] * a[j, 2] + a[i, 2] * a[j, 1]) * header[VA]
    return float(a[i, 1] * a[j, 1] * header[VV] + mixed + a[i, 2] * a[j, 2] * header[AA] + step[Q, i, j])


@kernel
def summarise(header: F64, cloud: F32, weights: F32, belief: F64) -> None:
    """Write the means and the position's covariance, and move the origin to the mean to keep precision."""
    x, y = cloud[POSITION], cloud[POSITION + 1]
    middle_x, middle_y = dot(weights, x), dot(weights, y)
    xx = xy = yy = vx = vy = ax = ay = spread(0.0)
    for k in blocks(len(weights)):
        weight, dx, dy = weights[k], x[k] - middle_x, y[k] - middle_y
        xx, xy, yy = fma(weight * dx, dx, xx), fma(weight * dx, dy, xy), fma(weight * dy, dy, yy)
        vx, vy = fma(weight, cloud[VELOCITY][k], vx), fma(weight, cloud[VELOCITY + 1][k], vy)
        ax, ay = fma(weight, cloud[ACCELERATION][k], ax), fma(weight, cloud[ACCELERATION + 1][k], ay)
        x[k], y[k] = dx, dy
    belief[base.X] = header[ORIGIN_X] = header[ORIGIN_X] + middle_x
    belief[base.Y] = header[ORIGIN_Y] = header[ORIGIN_Y] + middle_y
    belief[base.XX], belief[base.XY], belief[base.YY] = lane_sum(xx), lane_sum(xy), lane_sum(yy)
    belief[base.VX], belief[base.VY] = lane_sum(vx), lane_sum(vy)
    belief[base.AX], belief[base.AY] = lane_sum(ax), lane_sum(ay)


@kernel
def forecast(
    law: Forecast, commands: F32, header: F64, cloud: F32, weights: F32, sample: I32, belief: F64
) -> None:
    """The mean and variance of the later position, and the sample of paths. It follows `summarise`."""
    _, gv, ga, gu = law.gains
    variance = law.variance + gv * gv * header[VV] + 2 * gv * ga * header[VA] + ga * ga * header[AA]
    # Moments are taken about where the mean would coast to, which keeps their precision.
    about_x, about_y = (
        gv * belief[base.VX] + ga * belief[base.AX],
        gv * belief[base.VY] + ga * belief[base.AY],
    )
    sum_x = sum_y = squares = spread(0.0)
    for k in blocks(len(weights)):
        ux, uy = look_up(commands, commands.shape[1], to_int(cloud[COMMAND][k]))
        x, y = fma(gu, ux, cloud[POSITION][k] - about_x), fma(gu, uy, cloud[POSITION + 1][k] - about_y)
        x = fma(gv, cloud[VELOCITY][k], fma(ga, cloud[ACCELERATION][k], x))
        y = fma(gv, cloud[VELOCITY + 1][k], fma(ga, cloud[ACCELERATION + 1][k], y))
        sum_x, sum_y = fma(weights[k], x, sum_x), fma(weights[k], y, sum_y)
        squares = fma(weights[k], fma(x, x, y * y), squares)
    mean_x, mean_y = lane_sum(sum_x), lane_sum(sum_y)
    belief[base.FORECAST_X] = header[ORIGIN_X] + about_x + mean_x
    belief[base.FORECAST_Y] = header[ORIGIN_Y] + about_y + mean_y
    belief[base.FORECAST_VARIANCE] = variance + max(lane_sum(squares) - mean_x**2 - mean_y**2, 0.0) / 2
    pick_evenly(weights, 0.5, sample)
    for n in range(base.PATHS):
        particle = cloud[:, np.uint32(sample[n])]
        for axis in range(2):
            column, u = base.FIRST_PATH + 4 * n + axis, commands[axis, np.uint32(particle[COMMAND])]
            belief[column] = header[ORIGIN_X + axis] + particle[POSITION + axis]
            belief[column + 2] = gv * particle[VELOCITY + axis] + ga * particle[ACCELERATION + axis] + gu * u
