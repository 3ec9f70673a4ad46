"""Plain calculations that misoid's results are held against."""

import numpy as np

from .measured_data import DATA


def design(inputs, taps, delays=None):
    """The stacked regressors, by plain shifting; NaN before the start."""
    columns = []
    for signal, count, delay in zip(inputs.T, taps, delays or [0] * len(taps), strict=True):
        for lag in range(delay, delay + count):
            columns.append(np.concatenate([np.full(lag, np.nan), signal[: len(signal) - lag]]))
    return np.column_stack(columns)


def least_squares(inputs, output, taps, delays=None):
    """The coefficients and the offset from lstsq, on the whole rows."""
    matrix = np.column_stack([design(inputs, taps, delays), np.ones(len(output))])
    whole = np.isfinite(matrix).all(axis=1) & np.isfinite(output)
    solution = np.linalg.lstsq(matrix[whole], output[whole], rcond=None)[0]
    return solution[:-1], solution[-1]


def holdout_fit_of_least_squares(name, taps):
    table = np.loadtxt(DATA / name, delimiter=",", skiprows=1)
    inputs, output, split = table[:, 1:-1], table[:, -1], int(0.7 * len(table))
    taps = [taps] * inputs.shape[1]
    coefficients, offset = least_squares(inputs[:split], output[:split], taps)
    error = (output - design(inputs, taps) @ coefficients - offset)[split:]
    return 100 * (
        1 - np.linalg.norm(error) / np.linalg.norm(output[split:] - output[split:].mean())
    )


def transcription(local, output, sigma=0.1, gammas=None, starts=None, covariances=None):
    """The paper's equations to the letter: one sample at a time, with explicit inverses."""
    gammas = gammas or [lambda k: 100.0] * len(local)
    theta = starts or [np.zeros(each.shape[1]) for each in local]
    covariance = covariances or [100 * np.eye(each.shape[1]) for each in local]
    modules, errors = range(len(local)), []
    for k, y in enumerate(output):
        phi = [each[k] for each in local]
        error = y - sum(phi[i] @ theta[i] for i in modules)
        alpha = 1 / (sigma**2 + sum(phi[i] @ covariance[i] @ phi[i] for i in modules))
        theta = [theta[i] + alpha * covariance[i] @ phi[i] * error for i in modules]
        covariance = [
            np.linalg.inv(
                np.linalg.inv(covariance[i]) + np.outer(phi[i], phi[i]) / gammas[i](k) ** 2
            )
            for i in modules
        ]
        errors.append(error)
    return np.concatenate(theta), np.array(errors), covariance


def coefficients(model):
    return np.concatenate([each.coefficients for each in model.inputs.values()])


def json_coefficients(document):
    return np.concatenate([each["coefficients"] for each in document["inputs"].values()])


def relative(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)
