"""The filter against Stone Soup's, which works in x and y, and against its own stated errors."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.models.measurement.nonlinear import CartesianToBearingRangeRate2D
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater

from fdanode.tracking import kalman

EPOCH = datetime(2000, 1, 1)


def cartesian(state):
    """(r, θ, v, u) as Stone Soup's (x, ẋ, y, ẏ)."""
    turn = np.exp(1j * state[1])
    place, velocity = state[0] * turn, (state[2] + 1j * state[3]) * turn
    return np.array([place.real, velocity.real, place.imag, velocity.imag])


def cartesian_covariance(state, covariance):
    steps = np.diag([1e-3, 1e-7, 1e-4, 1e-4])
    slopes = [(cartesian(state[:4] + h) - cartesian(state[:4] - h)) / (2 * h.sum()) for h in steps]
    return np.transpose(slopes) @ covariance[:4, :4] @ slopes


def flight(random, steps, density, place=3000 + 500j, velocity=-40 + 90j):
    """Yield (r, θ, v) after each step, under white acceleration."""
    for t in steps:
        noise = density * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        kick = np.linalg.cholesky(noise) @ random.standard_normal((2, 2)) @ [1, 1j]
        place, velocity = place + velocity * t + kick[0], velocity + kick[1]
        yield np.array([abs(place), np.angle(place), (velocity / place).real * abs(place)])


@pytest.mark.parametrize("updater", [ExtendedKalmanUpdater, UnscentedKalmanUpdater])
def test_the_filter_agrees_with_stone_soups_through_a_wide_turn_of_bearing(updater):
    random, errors = np.random.default_rng(0), np.array([2, 1e-3, 0.3])
    steps = random.choice([0.1, 0.5, 3], 40)
    velocity = (-40 + 90j) * np.exp(-1j * np.angle(3000 + 500j))
    measured = np.array([[abs(3000 + 500j), np.angle(3000 + 500j), velocity.real]])
    mean, covariance = kalman.start(measured, errors[None] ** 2, across_mps=1, fold_mps=0)
    mean[0, kalman.ACROSS] = velocity.imag
    theirs = GaussianState(cartesian(mean[0]), cartesian_covariance(mean[0], covariance[0]), EPOCH)
    model = CartesianToBearingRangeRate2D(4, (0, 2), np.diag(errors[[1, 0, 2]] ** 2))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.5)] * 2))

    for seconds, true in zip(steps, flight(random, steps, 0.5), strict=True):
        z, at = random.normal(true, errors), theirs.timestamp + timedelta(seconds=seconds)
        kalman.predict(mean, covariance, seconds, 0.5)
        kalman.correct(mean[0], covariance[0], z, errors**2, 1e4)
        seen = Detection([Bearing(z[1]), z[0], z[2]], at, model)
        theirs = updater(model).update(SingleHypothesis(predictor.predict(theirs, at), seen))

        whiten = np.linalg.inv(np.linalg.cholesky(theirs.covar))
        apart = whiten @ (cartesian(mean[0]) - theirs.state_vector.ravel().astype(float))
        ratio = whiten @ cartesian_covariance(mean[0], covariance[0]) @ whiten.T
        assert np.abs(apart).max() < 0.05
        np.testing.assert_allclose(ratio, np.eye(4), atol=0.05)
    assert mean[0, kalman.BEARING] > 1


def test_the_stated_errors_hold_with_a_fine_range_and_a_coarse_bearing():
    random, errors, squares = np.random.default_rng(1), np.array([0.5, 0.03, 0.05]), []
    for _ in range(150):
        velocity = random.normal(0, 15, 2) @ [1, 1j]
        first, *rest = flight(random, [0.1] * 40, 4, 20e3 + 0j, velocity)
        mean, covariance = kalman.start(random.normal([first], errors), errors[None] ** 2, 15, 150)
        for true in rest:
            kalman.predict(mean, covariance, 0.1, 4.0)
            kalman.correct(mean[0], covariance[0], random.normal(true, errors), errors**2, 58.0)
        state, stated = kalman.unfold(mean, covariance, 58.0)[0, :, :3]
        squares.append(((state - true) / stated) ** 2)

    assert np.mean(squares, axis=0) == pytest.approx([1, 1, 1], abs=0.3)
