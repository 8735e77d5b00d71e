"""Sets of plane waves, whose correlations and directions are known."""

import numpy as np
import pytest
from responses import restore
from rooms import RATE, bandpass, envelope, gaussian, noisy, quietly, room, t30

ANGLES = np.arange(24) * np.pi / 12


def turning_pairs(turns, seed=0):
    """Two microphones 24 cm apart in a diffuse room, (turn, 2, sample)."""
    waves = [room(0.4, 0.6, seed=100 * seed + k) for k in range(ANGLES.size)]
    waves = np.array(waves) / 5
    waves[:, 40] = np.eye(ANGLES.size)[0]
    lead = np.multiply.outer(np.sin(ANGLES - turns[:, None]), [1, -1])
    phase = 2 * np.pi * np.fft.rfftfreq(waves.shape[1], 1 / RATE) * 0.12 / 343
    turned = np.exp(1j * lead[..., None] * phase)
    return np.fft.irfft(np.einsum("twef,wf->tef", turned, np.fft.rfft(waves)))


def buried(responses, low, high):
    """The part under a noise of 3e-3, at an even level."""
    return bandpass(responses, low, high)[..., 4800:8800] / envelope(0.4, 0.25)


def correlation(one, other):
    products = (one * other).mean(axis=-1)
    return np.mean(products / one.std(axis=-1) / other.std(axis=-1))


def test_a_turning_head_keeps_one_tail():
    truth = turning_pairs(np.radians(np.arange(12) * 6))
    restored = restore(noisy(truth, 3e-3), joint_axis=(0, 1))
    for low, high in (177, 354), (707, 1414), (2800, 5600):
        found, true = (buried(x, low, high) for x in (restored, truth))
        for pairs in lambda x: (x[1:], x[:-1]), lambda x: (x[:, 0], x[:, 1]):
            assert correlation(*pairs(found)) == pytest.approx(
                correlation(*pairs(true)), abs=0.15
            )
        steps = np.diff(20 * np.log10(found.std(axis=-1)), axis=0)
        assert np.abs(steps).mean() < 0.7


def test_seats_stay_unrelated_while_their_ears_stay_related():
    truth = np.vstack([turning_pairs(np.zeros(1), k) for k in range(8)])
    restored = restore(noisy(truth, 3e-3), joint_axis=(0, 1))
    found, true = (buried(x, 100, 300) for x in (restored, truth))
    assert correlation(*found.swapaxes(0, 1)) == pytest.approx(
        correlation(*true.swapaxes(0, 1)), abs=0.1
    )
    seats = np.corrcoef(found[:, 0])[np.triu_indices(8, 1)]
    assert seats.std() < 0.15  # 100 independent values give 0.1


@quietly
@pytest.mark.parametrize("door", [0, 2.2])
def test_a_slow_decay_keeps_the_direction_of_its_door(door):
    through_door = 0.07 * (1 + np.cos(ANGLES[:, None] - door)) ** 2
    spread = np.hypot(envelope(0.3, 1.2), through_door * envelope(1.1, 1.2))
    waves = np.pad(spread * gaussian(spread.shape, 1), ((0, 0), (100, 0)))
    waves[7, 100] = 40

    def harmonics(angles):
        return np.array([np.ones(angles.size), np.cos(angles), np.sin(angles)])

    truth = harmonics(ANGLES) @ waves
    restored = restore(noisy(truth, 0.04))
    beams = harmonics(door + np.arange(4) * np.pi / 2).T
    found, true = (bandpass(beams @ x, 700, 5600) for x in (restored, truth))
    late, true_late = (
        20 * np.log10(x[:, -8000:].std(axis=1)) for x in (found, true)
    )
    assert np.ptp(true_late) > 12
    np.testing.assert_allclose(
        late - late[0], true_late - true_late[0], atol=2
    )
    np.testing.assert_allclose(
        *([t30(x) for x in y] for y in (found, true)), 0.15
    )


@quietly
def test_a_cropped_channel_stays_and_leaves_its_neighbours_their_tails():
    truth = turning_pairs(np.radians(np.arange(4) * 6))[:, 0]
    measured = noisy(truth, 3e-3)
    measured[0, 2400:] = 0
    restored = restore(measured)
    np.testing.assert_allclose(restored[0, 100:], measured[0, 100:], atol=1e-3)
    found, true = (x[1:, 4000:6000].std(axis=1) for x in (restored, truth))
    np.testing.assert_allclose(20 * np.log10(found / true), 0, atol=1)


@quietly
def test_a_pure_impulse_does_not_spread_to_the_other_channels():
    measured = noisy([room(0.4, 0.7, seed=k) for k in range(8)])[:, :1000]
    measured[:2] = np.arange(1000) == 5
    energies = np.sum(restore(measured) ** 2, axis=1)
    np.testing.assert_allclose(energies, np.sum(measured**2, axis=1), rtol=0.1)
