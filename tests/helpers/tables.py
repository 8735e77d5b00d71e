"""Make tables of room parameters, and pick values from them."""

import numpy as np
from rooms import RATE, signal

import pyfar_rirflow as rf


def table_of(posterior, **options):
    """Return the table of a posterior, from three draws."""
    return posterior.parameters(n_draws=3, seed=0, **options)


def in_octaves(table, name, parameter, frequencies=(500, 1000, 2000, 4000)):
    """Return a column of a parameter in some octaves, for all channels."""
    rows = table["parameter"] == parameter
    return table[name][rows & np.isin(table["frequency"], frequencies)]


def parameters_of(samples, rate=RATE, n_draws=3, **options):
    """Return the table of the samples of a noisy response."""
    posterior = rf.posterior(signal(samples, rate))
    return posterior.parameters(n_draws=n_draws, seed=0, **options)


def pick(table, name, frequencies=None, column="median", channel="0"):
    """Return a column of a parameter, for one channel."""
    rows = (table["parameter"] == name) & (table["channel"] == channel)
    if frequencies is not None:
        rows &= np.isin(table["frequency"], frequencies)
    assert rows.any()
    return table[column][rows]


def statuses(table, name, frequencies=None, **where):
    """Return the statuses, and check that only the right ones have values."""
    found = pick(table, name, frequencies, "status", **where)
    values = pick(table, name, frequencies, **where)
    has_value = np.isin(found, ["measured", "extrapolated"])
    assert (np.isfinite(values) == has_value).all()
    return set(found)
