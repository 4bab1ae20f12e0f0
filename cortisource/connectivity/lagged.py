"""The part of the EEG that follows or leads one source with a lag, and its test.

With X the spectrum of an epoch and S that of the source, the lagged map at a lag τ is
Σ_f Im(X S*) sin(2πfτ). Whatever is in step with the source, its own leakage included, adds nothing to it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal.windows import tukey

from cortisource._types import Array
from cortisource.connectivity.spectra import Band
from cortisource.inverse.weights import make_whitener, shrink_covariance
from cortisource.recording.noise import limit_covariance

DISCHARGE_HZ = (3.0, 40.0)
_LAGS = np.array([0.008, 0.016, 0.024, 0.036, 0.05, 0.07])
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Spectra:
    """Epochs in coordinates in which the background is about white.

    Attributes
    ----------
    values, hz : (n_epochs, n_frequencies, rank), (n_frequencies,)
    whitener : (rank, n_channels)
    locked
        The epochs are aligned to a discharge, so that only what they have in common counts.
    control : (n_control, n_frequencies, rank)
        Background, whose own lagged maps are taken from those of a rhythm.
    """

    values: Array
    hz: Array
    whitener: Array
    locked: bool
    control: Array | None = None

    @classmethod
    def of_discharges(cls, epochs: Array, sfreq: float) -> "Spectra":
        """The middle third of each (n_channels, n_times) epoch is analysed, and the others are its noise."""
        n = epochs.shape[2] // 3
        (before, hz), (middle, _), (after, _) = (
            _transform(epochs[..., k * n : (k + 1) * n], sfreq, DISCHARGE_HZ, 0.5) for k in range(3)
        )
        noise = _evened(np.concatenate([before - before.mean(axis=0), after - after.mean(axis=0)]))
        noise = np.concatenate([noise, 1e-3 * middle])  # for a simulation that has none
        level = np.sqrt(np.mean(np.abs(noise) ** 2, axis=(0, 2)))[:, None]
        level += 0.03 * level.max()
        whitener = make_whitener(epochs.shape[1], shrink_covariance(_moment(noise / level), _SHRINKAGE))
        return cls(_evened(middle / level @ whitener.T), hz, whitener, True)

    @classmethod
    def of_rhythm(cls, seconds: Array, baseline: Array | None, sfreq: float, band: Band) -> "Spectra":
        """Both are (n_seconds, n_channels, n_times)."""
        values, hz = _transform(seconds, sfreq, band, 1.0)
        quiet = None if baseline is None else _evened(_transform(baseline, sfreq, band, 1.0)[0])
        noise = limit_covariance(_moment(values if quiet is None else quiet))
        whitener = make_whitener(seconds.shape[1], noise)
        control = None if quiet is None else quiet @ whitener.T
        return cls(_evened(values @ whitener.T), hz, whitener, False, control)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def signal(self) -> Array:
        """(n, n_frequencies, rank): the average of discharges, or every second of a rhythm."""
        return self.values.mean(axis=0, keepdims=True) if self.locked else self.values

    def take(self, epochs: Array) -> "Spectra":
        return replace(self, values=self.values[epochs])

    def pattern(self, near: Array) -> Array:
        """Return the unit (rank,) map of what is strongest among the (rank, k) fields `near` a place."""
        moment, basis = _moment(self.signal), np.linalg.qr(near)[0]
        pattern = moment @ moment @ basis @ np.linalg.eigh(basis.T @ moment @ basis)[1][:, -1]
        return pattern / np.linalg.norm(pattern)

    def prominence(self, pattern: Array) -> float:
        """Return the power of a pattern's average over what unrelated epochs would leave in it."""
        course = self.values @ pattern
        left = course.var(axis=0, ddof=1).sum() / len(self)
        return float(np.sum(np.abs(course.mean(axis=0)) ** 2) / max(left, np.finfo(float).eps))

    def lagged_maps(self, pattern: Array) -> Array:
        """Return (n_epochs, n_lags, rank), in units of the amplitude of the source with that `pattern`.

        A discharge is compared with the average of the others. The background of one epoch is unrelated to
        that of the rest, so its own lagged links, such as travelling alpha, drop out.
        """
        source = self.values @ pattern
        if self.locked:
            source = (source.sum(axis=0) - source) / (len(self) - 1)
        power, sines = np.mean(np.abs(source) ** 2, axis=0), np.sin(2 * np.pi * np.outer(_LAGS, self.hz))
        sines /= np.sqrt(power.sum() * sines**2 @ power)[:, None]
        lagged = (self.values * source.conj()[..., None]).imag
        if self.control is not None:
            own = (self.control * (self.control @ pattern).conj()[..., None]).imag
            # Each second has a stretch of the control to itself, so that the differences are independent.
            parts = np.array_split(own, len(self))
            lagged -= np.array([part.sum(axis=0) for part in parts]) * len(self) / len(own)
        return sines @ lagged


@dataclass(frozen=True, eq=False)
class LagTest:
    """The strongest lagged map.

    Attributes
    ----------
    score : (n_patches,)
        Each patch's lagged signal at its best lag, over the level that chance exceeds somewhere in `level`
        of recordings.
    p
        Of the highest, corrected for all patches and lags.
    lag, share, effect
        Its row among the lags, and its amplitude against that of the source and against its own standard
        deviation over the epochs.
    """

    score: Array
    p: float
    lag: int
    share: float
    effect: float


def flip_test(maps: Array, gain: Array, known: Array, signs: Array, level: float) -> LagTest:
    """Test the mean of `lagged_maps` at each column of a whitened gain, apart from the `known` maps.

    `signs` is (n_permutations, n_epochs): without a lag, an epoch's map is as likely as its negative.
    """
    basis = np.linalg.qr(known)[0]
    filters = gain - basis @ (basis.T @ gain)
    filters = (filters / np.maximum(np.linalg.norm(filters, axis=0), 1e-30)).astype(np.float32)
    signs = np.vstack([np.ones(len(maps)), signs]).astype(np.float32) / len(maps)
    observed, highest = [], np.zeros(len(signs))
    for own in maps.astype(np.float32).transpose(1, 0, 2):
        spread = np.linalg.norm(own @ filters) / np.sqrt(filters.shape[1]) + 1e-30
        means = np.abs(np.linalg.multi_dot([signs, own, filters]))
        observed.append((means[0], means[0] / spread))
        highest = np.maximum(highest, means.max(axis=1) / spread)
    shares, scores = np.array(observed).transpose(1, 0, 2)
    lag = int(scores.max(axis=1).argmax())
    p = np.mean(highest >= highest[0] * (1 - 1e-5))
    chance = max(np.sort(highest)[-max(int(level * len(highest)), 1) - 1], 1e-30)
    share, each = float(shares[lag].max()), maps[:, lag] @ filters[:, shares[lag].argmax()]
    return LagTest(scores.max(axis=0) / chance, float(p), lag, share, share / max(float(each.std()), 1e-30))


def _transform(epochs: Array, sfreq: float, band: Band, tapered: float) -> tuple[Array, Array]:
    n = epochs.shape[2]
    hz, centred = np.fft.rfftfreq(n, 1 / sfreq), epochs - epochs.mean(axis=2, keepdims=True)
    kept = (hz >= max(band[0] - hz[1] / 2, hz[1])) & (hz <= band[1] + hz[1] / 2) & (hz < sfreq / 2)
    values = np.fft.rfft(centred * tukey(n, tapered))[..., kept].transpose(0, 2, 1)
    return values - values.mean(axis=2, keepdims=True), hz[kept]


def _evened(values: Array) -> Array:
    """Turn down epochs that are louder than most, so that one artefact cannot outweigh the rest."""
    power = np.sum(np.abs(values) ** 2, axis=(1, 2))
    usual = 1.5 * np.median(power)
    return values * (usual / np.maximum(power, usual))[:, None, None] if usual else values


def _moment(values: Array) -> Array:
    rows = values.reshape(-1, values.shape[2])
    return (rows.conj().T @ rows).real / len(rows)
