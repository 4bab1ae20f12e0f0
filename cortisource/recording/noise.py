"""Noise covariances that are safe to whiten with, whatever their baseline held."""

from collections.abc import Iterable

import numpy as np

from cortisource._types import Array
from cortisource.errors import InputError

# Of the mean variance: the most that one scalp pattern may have, and the white noise that is added.
_CEILING, _FLOOR = 3.0, 0.3
_FLAT = 1e-3  # of the usual squared step from one sample to the next
_QUIET = 0.25  # the quantile of the field power to which louder samples are scaled down
_LEAST_SAMPLES = 20
_LEAST_VOLTS = 1e-12


def estimate_noise(segments: Iterable[Array]) -> Array | None:
    """Return a covariance to whiten with, from baselines that may hold discharges, zeros or few samples.

    Flat samples are left out, and loud ones are scaled down to the level of the quietest quarter. The result
    then passes through `limit_covariance`. It gives the noise's pattern, and understates its size.

    Parameters
    ----------
    segments : iterable of (n_channels, n_times)
        In volts, in any common reference. They may differ in length, and are all held in memory.

    Returns
    -------
    (n_channels, n_channels) or None
        In V², against the average of the channels. None if fewer than 20 samples hold any EEG.

    Examples
    --------
    >>> estimate_noise([np.zeros((19, 250))]) is None
    True
    """
    parts = [np.asarray(segment) for segment in segments]
    if any(part.ndim != 2 or len(part) != len(parts[0]) or not np.isfinite(part).all() for part in parts):
        cause = "they are not all finite arrays of the same channels"
        raise InputError("segments", cause, "Give each as (n_channels, n_times)")
    parts = [part for part in parts if part.shape[1] > 1]
    steps = [np.gradient(part, axis=1).var(axis=0) for part in parts]
    moving = np.concatenate([[], *(step[step > _LEAST_VOLTS**2] for step in steps)])
    if len(moving) < _LEAST_SAMPLES:
        return None
    least = _FLAT * np.median(moving)
    live = [(part, step > least) for part, step in zip(parts, steps, strict=True) if (step > least).any()]
    power = np.concatenate([np.sum(_centred(part[:, kept]) ** 2, axis=0) for part, kept in live])
    if not (quiet := np.quantile(power, _QUIET)) > 0:
        return None
    products = np.zeros((len(parts[0]),) * 2)
    for part, kept in live:
        data = _centred(part[:, kept])
        products += (data * (quiet / np.maximum(np.sum(data**2, axis=0), quiet))) @ data.T
    return limit_covariance(products / len(power))


def limit_covariance(covariance: Array) -> Array:
    """Return a noise covariance whose whitening can neither erase a scalp pattern nor blow one up.

    A baseline's strongest patterns come from the brain, and often from the focus itself. Its weakest are
    those that too few samples missed, and in which the head model is least exact. So the eigenvalues are cut
    at 3 times their mean, and each channel gets 0.3 of that mean as noise of its own. A channel also keeps
    the noise that the others cannot predict, so a poor electrode still counts for little.

    Parameters
    ----------
    covariance : (n_channels, n_channels)
        In V², in any common reference.

    Returns
    -------
    (n_channels, n_channels)
        In V², against the average of the channels, with the mean variance that it had.
    """
    covariance = np.asarray(covariance, float)
    n = len(covariance)
    if covariance.shape != (n, n) or n < 2 or not np.isfinite(covariance).all():
        raise InputError(
            "covariance", "it is not a square matrix of numbers", "Give (n_channels, n_channels)"
        )
    centring = np.eye(n) - 1 / n
    variance, axes = np.linalg.eigh(centring @ covariance @ centring)
    mean = variance.sum() / (n - 1)
    if not mean > 1e-10 * abs(np.trace(covariance)) / n or variance[0] < -1e-5 * variance[-1]:
        raise InputError("covariance", "it is zero or not a covariance", "Estimate it from a stretch of EEG")
    own = 1 / (axes**2 @ (1 / (variance + _FLOOR * mean)))
    limited = (axes * variance.clip(0, _CEILING * mean)) @ axes.T + (centring * own) @ centring
    return limited * variance.sum() / np.trace(limited)


def _centred(data: Array) -> Array:
    referenced = data - data.mean(axis=0, dtype=float)
    return referenced - np.median(referenced, axis=1, keepdims=True)
