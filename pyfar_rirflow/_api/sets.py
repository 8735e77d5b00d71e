"""The three steps for a set of separate signals, such as the files of a room.

Each signal is observed on its own, by `observe_member`. Those that
`sets_among` puts together are fitted and drawn as one group of channels. Each
then gets a `Result` with its own length, channel numbers and findings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pyfar_rirflow._api.padding import padded
from pyfar_rirflow._api.problem import Problem
from pyfar_rirflow._api.steps import joined_result, observe
from pyfar_rirflow._draw.posterior import GroupPosterior, group_posterior
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import doubts_everything
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._fit.fit import fit_decays
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._inpaint.inpaint import gap_posterior
from pyfar_rirflow._observe.observation import Observation
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._result.summary import Summary, summarise

_Key = TypeVar("_Key")

# The draws of a set share one passband. So the excited bands of its recordings
# may differ by this share at each end, a third of an octave, chosen by hand.
_EXCITED_BAND_TOLERANCE = 0.26
_UNCERTAIN = "uncertain decay"  # the kind of finding


@dataclass(frozen=True)
class SetMember:
    """A signal of a set, observed at its own length.

    Attributes
    ----------
    n_samples
        The length of its draws.
    channels, observations
        The flat index and the observation of each channel that is not silent.
    is_clean
        Whether it has no floor to remove. It then lends its evidence to the
        set, and gets no result from it, so that it stays exactly as it is.
    is_uncertain
        For each of the ``channels``, whether its decay is uncertain alone.
    """

    problem: Problem
    n_samples: int
    channels: Array
    observations: list[Observation]
    is_clean: bool
    is_uncertain: list[bool]


def observe_member(problem: Problem, settings: Fast) -> SetMember | None:
    """Observe and fit a signal alone, unless a set could trust none of it."""
    # A synthetic tail is no evidence of the room.
    if not problem.groups or _has_synthetic_tail(problem):
        return None
    n_samples, observed = observe(problem, settings)
    groups = list(observed)
    observations = [x for group in groups for x in group]
    if all(any(map(doubts_everything, x.findings)) for x in observations):
        return None
    has_floor = False
    is_uncertain = []
    for group, own in zip(problem.groups, groups, strict=True):
        fit = fit_decays(own, settings)
        alone = group_posterior(group, own, fit, n_samples)
        has_floor |= any(x.has_floor.any() for x in alone.channels)
        for found in alone.findings():
            is_uncertain.append(any(x.kind == _UNCERTAIN for x in found))
    is_denoised = problem.playback is None and problem.missing is None
    is_clean = is_denoised and not has_floor
    channels = np.concatenate(problem.groups)
    return SetMember(
        problem, n_samples, channels, observations, is_clean, is_uncertain
    )


def sets_among(
    members: Mapping[_Key, SetMember | None],
) -> list[dict[_Key, SetMember]]:
    """Sort members by their rate and band; leave out those that are alone."""
    sets: list[dict[_Key, SetMember]] = []
    for key, member in members.items():
        if member is None:
            continue
        for others in sets:
            if _fit_together(member, next(iter(others.values()))):
                others[key] = member
                break
        else:
            sets.append({key: member})
    return [x for x in sets if len(x) > 1]


def fit_set(
    members: Mapping[_Key, SetMember], settings: Fast
) -> dict[_Key, Result]:
    """Fit a set, and return results that share its posterior."""
    if all(x.is_clean for x in members.values()):
        return {}
    posterior = _set_posterior(list(members.values()), settings)
    return _results(members, posterior)


def draw_set(
    members: Mapping[_Key, SetMember],
    settings: Fast,
    rng: np.random.Generator,
) -> dict[_Key, tuple[Array, Result]]:
    """Fit a set and draw it once; each signal's draw is (channel, sample)."""
    if all(x.is_clean for x in members.values()):
        return {}
    posterior = _set_posterior(list(members.values()), settings)
    drawn = posterior.draw(rng)
    # Only after the draw is it known whether an inpainting has converged.
    return {
        key: (result.own_part([drawn]), replace(result, posteriors=()))
        for key, result in _results(members, posterior).items()
    }


def _has_synthetic_tail(problem: Problem) -> bool:
    """Tell whether an earlier restoration drew the tail."""
    note = problem.note
    if note is None:
        return False
    is_unknown = any(x.kind == "unknown range" for x in note.findings)
    return is_unknown or bool(np.isfinite(note.measured_for).any())


def _fit_together(one: SetMember, other: SetMember) -> bool:
    """Tell whether two signals have one sampling rate and one excited band."""
    rate = one.problem.sampling_rate
    if rate != other.problem.sampling_rate:
        return False
    bands = [
        x.excited_band or (0, rate / 2)
        for x in (*other.observations, *one.observations)
    ]
    return np.allclose(bands, bands[0], rtol=_EXCITED_BAND_TOLERANCE)


def _first_channels(members: Sequence[SetMember]) -> list[int]:
    """Return where each signal begins among the channels of all signals."""
    counts = [len(x.problem.samples) for x in members]
    return np.cumsum([0, *counts[:-1]]).tolist()


def _set_posterior(members: list[SetMember], settings: Fast) -> GroupPosterior:
    """Fit the channels of all members as one group, in the longest basis."""
    own = [x for member in members for x in member.observations]
    basis = max((x.basis for x in own), key=lambda x: x.n_samples)
    observations = [padded(x, basis) for x in own]
    fit = fit_decays(observations, settings)

    starts = zip(members, _first_channels(members), strict=True)
    indices = np.concatenate([x.channels + first for x, first in starts])
    n_samples = max(x.n_samples for x in members)
    if members[0].problem.missing is None:
        return group_posterior(indices, observations, fit, n_samples)
    samples = []
    missing = []
    for member in members:
        problem = member.problem
        assert problem.missing is not None
        end = (0, 0), (0, n_samples - member.n_samples)
        samples.append(np.pad(problem.samples[member.channels], end))
        # A gap at the end of a response goes on to the end of the set.
        missing.append(np.pad(problem.missing[member.channels], end, "edge"))
    return gap_posterior(
        indices, observations, fit, np.vstack(samples), np.vstack(missing)
    )


def _results(
    members: Mapping[_Key, SetMember], posterior: GroupPosterior
) -> dict[_Key, Result]:
    """Give each member that is not clean its part of what was found."""
    n_observed = [
        x.basis.n_samples for y in members.values() for x in y.observations
    ]
    summaries = summarise(posterior, n_observed)
    firsts = _first_channels(list(members.values()))
    results = {}
    for (key, member), first in zip(members.items(), firsts, strict=True):
        if member.is_clean:
            continue
        own = {}
        for number, channel in enumerate(member.channels.tolist()):
            own[channel] = summaries[first + channel]
            if member.n_samples < posterior.n_samples:
                own[channel] = _within_own_length(own[channel], member, number)
        result = joined_result(member.problem, member.n_samples, own)
        results[key] = replace(
            result, posteriors=(posterior,), first_channel=first
        )
    return results


def _within_own_length(
    channel: Summary, member: SetMember, number: int
) -> Summary:
    """Drop the findings that concern only the time after a result's end.

    ``number`` is the place of the channel among those of the member.
    """
    end = member.n_samples / member.problem.sampling_rate
    observed = member.observations[number].findings
    findings = []
    for finding in channel.findings:
        is_late = finding.time >= end and finding not in observed
        if is_late and not KINDS[finding.kind].in_recording:
            continue
        # Evidence cannot unsettle a decay, but its unseen continuation can.
        if finding.kind == _UNCERTAIN and not member.is_uncertain[number]:
            continue
        findings.append(finding)
    return replace(channel, findings=tuple(findings))
