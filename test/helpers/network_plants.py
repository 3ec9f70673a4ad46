"""Networks of outputs that drive each other, through links of second order with dead times."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from misoid_nodes import InputModel, Model, Network

SHAPES = {  # For each output, the others that drive it.
    "chain": [[], [0], [1]],
    "loop": [[1], [0]],
    "star": [[1, 2, 3], [0], [0], [0]],
    "diamond": [[3], [0], [0], [1, 2]],
}


def grid(rows, columns):
    places = [divmod(index, columns) for index in range(rows * columns)]
    return [
        [k for k, (r, c) in enumerate(places) if abs(r - i) + abs(c - j) == 1] for i, j in places
    ]


class Web(NamedTuple):
    inputs: dict
    outputs: dict
    clean: dict
    """The outputs without noise."""
    gains: dict
    """By output and source."""
    shared: np.ndarray

    @property
    def links(self):
        return {name: list(own) for name, own in self.gains.items()}


def coloured(rng, shape, pole):
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(shape))


def web(shape, seed=0, samples=3000, noise=0.2, shared=0.0, sensor=0.0):
    """Output wj has the input rj. `shared` is a slow disturbance on all, and `noise` each one's."""
    rng, shape, total = np.random.default_rng(seed), SHAPES.get(str(shape), shape), samples + 400
    count, size = len(shape), 1 << 14
    lag = np.exp(-2j * np.pi * np.fft.rfftfreq(size))

    def link(gain):
        slow, fast = np.exp(-1 / rng.uniform([3, 0.5], [10, 2]))
        poles = (1 - slow) * (1 - fast) / (1 - slow * lag) / (1 - fast * lag)
        return gain * poles * lag ** rng.integers(1, 4)

    held = np.cumsum(rng.random((count, total)) < 1 / 25, axis=1)
    inputs = np.take_along_axis(rng.uniform(-1.7, 1.7, held.shape), held, axis=1)
    driven = np.array([link(1.0) for _ in shape]) * np.fft.rfft(inputs, size)
    gains, inner = {}, np.zeros((len(lag), count, count), complex)
    for j, sources in enumerate(shape):
        own = rng.uniform(0.5, 0.8, len(sources)) / max(len(sources), 1)
        gains[f"w{j}"] = {f"r{j}": 1.0} | {f"w{k}": g for k, g in zip(sources, own, strict=True)}
        for k, gain in zip(sources, own, strict=True):
            inner[:, j, k] = link(gain)
    own, common = noise * coloured(rng, (count, total), 0.8), shared * coloured(rng, total, 0.95)
    disturbances = own + common
    causes = np.stack([driven + np.fft.rfft(disturbances, size), driven], axis=2).swapaxes(0, 1)
    noisy, clean = np.fft.irfft(np.linalg.solve(np.eye(count) - inner, causes).T)[..., 400:total]
    noisy = noisy + sensor * rng.standard_normal(noisy.shape)
    named = {f"r{j}": each[400:] for j, each in enumerate(inputs)}
    outputs = (dict(zip(gains, each, strict=True)) for each in (noisy, clean))
    return Web(named, *outputs, gains, common[400:])


def network_of(responses, offset=0.0, stderr=None):
    """A network with these impulse responses, by output and source."""

    def link(response):
        response = np.atleast_1d(np.array(response, float))
        delay = int(np.argmax(response != 0))
        spread = None if stderr is None else np.full(len(response) - delay, stderr)
        return InputModel(response[delay:], delay, spread, spread, verdict="good")

    return Network(
        {
            name: Model({source: link(each) for source, each in own.items()}, offset, output=name)
            for name, own in responses.items()
        }
    )
