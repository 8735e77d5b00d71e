"""Findings as the user sees them: values, warnings and the comment."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._core.findings import Found, Kind


class _Wording(NamedTuple):
    """What was found, what the default method did, and what the user can do.

    Only a finding with ``advice`` is a warning. One ``of_input`` is true
    whichever method restores the signal.
    """

    found: str
    done: str = ""
    advice: str = ""
    of_input: bool = False


_WORDING: dict[Kind, _Wording] = {
    "hum": _Wording("There is hum at {frequencies} Hz.", "It was removed."),
    "fade-out": _Wording(
        "A fade-out shows from {time:.2f} s.",
        "The decay was continued through it.",
    ),
    "quantisation": _Wording(
        "The decay sinks under one step of the integer format at {time:.2f} "
        "s.",
        "It was continued from there.",
    ),
    "echo": _Wording("There is an echo at {time:.2f} s.", "It was kept."),
    "disturbance": _Wording(
        "The response has a disturbance at {time:.2f} s.", "It was removed."
    ),
    "possible echo": _Wording(
        "A sound at {time:.2f} s may be an echo or a disturbance.",
        "It was kept.",
        'To remove it, pass method=Fast(sudden_sounds="disturbance").',
    ),
    "possible disturbance": _Wording(
        "A sound at {time:.2f} s may be an echo or a disturbance.",
        "It was removed.",
        'To keep it, pass method=Fast(sudden_sounds="echo").',
    ),
    "no decay": _Wording(
        "No decay stands above the noise.",
        "Nothing was restored.",
        "Check that this is an impulse response, with time on the last "
        "axis. The recording of a sweep needs deconvolve.",
        of_input=True,
    ),
    "not a response": _Wording(
        "This does not look like the decay of a room: much of its energy "
        "comes before or long after the onset.",
        "The result may have lost it.",
        "Speech or music cannot be restored, and the recording of a sweep "
        "needs deconvolve.",
        of_input=True,
    ),
    "several responses": _Wording(
        "The signal holds {size:.0f} responses or claps; another one is at "
        "{time:.2f} s.",
        "Only one was restored.",
        "Cut them apart with split first.",
        of_input=True,
    ),
    "interrupted noise": _Wording(
        "This looks like steady noise that was switched off at {time:.2f} "
        "s, not like an impulse response.",
        advice="Its room parameters would be wrong. If you have the noise "
        "that was played, use deconvolve.",
        of_input=True,
    ),
    "clipping": _Wording(
        "The response is clipped in {size:.0f} samples, from {time:.3f} s on.",
        advice="Its beginning is too weak, so EDT is too long, and C50, C80 "
        "and D50 are too low. Record again with less gain.",
        of_input=True,
    ),
    "coarse quantisation": _Wording(
        "The reverberation is only a step or two of the file's integer "
        "format high.",
        "The restored decay is a guess.",
        "Export it again as float.",
        of_input=True,
    ),
    "uncertain decay": _Wording(
        "The measurement does not settle the decay at {frequencies} Hz: T30 "
        "is uncertain by up to {size:.0%}.",
        advice="Report the interval that posterior gives, or measure again "
        "with less noise.",
    ),
    "decay time out of range": _Wording(
        "The decay time lies beyond the allowed {size:.3g} s.",
        "The restored decay has that limit.",
        "Widen reverberation_time_range in Fast.",
    ),
    "wrong noise level": _Wording(
        "The given noise is more than 6 dB {side} the floor of the "
        "measurement.",
        advice="It is an RMS amplitude in the signal's unit. Leave it out to "
        "have it estimated.",
    ),
    "hidden direct sound": _Wording(
        "A gap hides the direct sound or borders on it.",
        "The gap was filled with reverberation.",
        "The direct sound cannot be recovered, so do not use EDT, clarity, "
        "definition or centre time.",
        of_input=True,
    ),
    "unfinished inpainting": _Wording(
        "The inpainting did not converge.",
        "The fill may click where it joins.",
        "Join gaps that lie close together into longer ones.",
    ),
    "missing excitation": _Wording(
        "The recording does not seem to contain the excitation, or noise "
        "buries it.",
        advice="Check that both belong to one measurement, and that the "
        "recorded channel is the microphone's.",
        of_input=True,
    ),
    "swapped signals": _Wording(
        "The recording and the excitation seem to be swapped.",
        advice="Pass the recording first, and the excitation second.",
        of_input=True,
    ),
    "other sweep": _Wording(
        "The excitation is not quite the sweep that was played: the delay of "
        "the response changes by {size:+.3f} s along it.",
        advice="Pass the file that was played. A sweep with another length, "
        "start or end frequency smears the response.",
        of_input=True,
    ),
    "missed beginning": _Wording(
        "The recorder started about {size:.2f} s after the sweep, so its "
        "first frequencies are missing from the response.",
        "The delay of the result is arbitrary.",
        "Start the recorder first.",
    ),
    "lost samples": _Wording(
        "The recording has a dropout at about {time:.2f} s: samples were lost "
        "or repeated, and all that follows is shifted.",
        advice="Record again, with a larger audio buffer.",
        of_input=True,
    ),
    "loud disturbance": _Wording(
        "Noise or a disturbance is louder than the response.",
        "The result may not be the room's.",
        "Record again.",
        of_input=True,
    ),
    "disturbed sweep": _Wording(
        "A disturbance hit the sweep as it passed {frequencies} Hz.",
        "In these octaves, the decay is partly synthetic or disturbed.",
        "Distrust their room parameters, and record again if you can.",
    ),
    "long dropout": _Wording(
        "A dropout hit the sweep as it passed {frequencies} Hz.",
        "In these octaves, the response is partly missing or synthetic.",
        "Distrust their room parameters, and record again if you can.",
    ),
    "distortion": _Wording(
        "About {size:.0f} % of the recorded sound is distortion, or comes "
        "from a gain, a clock or a room that changed.",
        "It hides the decay as noise does.",
        "Play more softly, or use a sweep.",
    ),
    "late response": _Wording(
        "The response arrives after the requested length.",
        advice="Raise n_samples, or leave it out to have it found.",
        of_input=True,
    ),
    "short recording": _Wording(
        "The recording stops before the excitation has ended, so the last "
        "frequencies are missing from the response.",
        advice="Record for longer.",
        of_input=True,
    ),
    "repaired clipping": _Wording(
        "The recording is clipped in {size:.0f} samples from {time:.2f} s on.",
        "They were restored.",
    ),
    "disturbed recording": _Wording(
        "The recording has a disturbance at {time:.2f} s.", "It was removed."
    ),
    "dropout": _Wording(
        "The recording has a dropout of {size:.0f} samples at {time:.3f} s.",
        "It was mended.",
    ),
    "clock offset": _Wording(
        "The recorder's clock differs from the player's by {size:+.1f} ppm.",
        "That was corrected.",
    ),
    "late start": _Wording(
        "The recorder started about {size:.2f} s after the playback.",
        "The delay of the result is arbitrary.",
    ),
    "different takes": _Wording(
        "The recording holds further playbacks with other responses, such as "
        "those of other loudspeakers.",
        advice="Cut them apart with split first, or all but one are lost.",
        of_input=True,
    ),
    "heavy clipping": _Wording(
        "Nearly all of the recording is clipped, so the level and the decay "
        "of the result are guesses.",
        advice="Record again with less gain.",
        of_input=True,
    ),
    "unfinished deconvolution": _Wording(
        "The deconvolution did not converge.",
        "The result may hold errors above the noise.",
        "A longer excitation, or less clipping, will help.",
    ),
}
# A cause makes the findings that follow from it needless.
_EXPLAINED: dict[Kind, tuple[Kind, ...]] = dict.fromkeys(
    (
        "missing excitation",
        "swapped signals",
        "other sweep",
        "loud disturbance",
        "late response",
    ),
    (
        "no decay",
        "not a response",
        "interrupted noise",
        "several responses",
        "disturbed sweep",
        "long dropout",
        "distortion",
        "disturbed recording",
        "unfinished deconvolution",
    ),
)
_EXPLAINED["different takes"] = (
    "several responses",
    "disturbed recording",
    "loud disturbance",
    "distortion",
    "disturbance",
    "unfinished deconvolution",
)
_EXPLAINED["distortion"] = ("disturbed recording",)
_EXPLAINED["lost samples"] = (
    "distortion",
    "late start",
    "disturbed recording",
    "unfinished deconvolution",
)
_COMMENTS: dict[str, tuple[Kind, ...]] = {
    "Continued the decay through a fade-out from": ("fade-out",),
    "Kept echoes at": ("echo", "possible echo"),
    "Restored clipping in the recording from": ("repaired clipping",),
    "Mended dropouts in the recording at": ("dropout",),
    "Removed disturbances from the recording at": ("disturbed recording",),
    "Removed sounds at": ("disturbance", "possible disturbance"),
}
_MOST_LISTED = 5


@dataclass(frozen=True)
class Finding:
    """Something that was found in a measurement.

    ``str(finding)`` says it in a sentence, with what was done about it. The
    :ref:`guide <findings>` lists the kinds, and the unit of each size.

    Attributes
    ----------
    kind : str
        Such as ``"hum"``, ``"echo"`` or ``"clipping"``.
    channel : tuple of int
        The index into the ``cshape``.
    time : float
        When it happens in seconds, or NaN.
    size : float
        How large it is, or NaN.
    frequencies : tuple of float
        Where it lies in Hz, if not everywhere.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 40, seed=2)
    >>> noisy.time[0, -4800] += 0.5
    >>> [finding.kind for finding in rf.posterior(noisy).findings]
    ['disturbance']
    """

    kind: Kind
    channel: tuple[int, ...]
    time: float
    size: float
    frequencies: tuple[float, ...]

    @property
    def is_warning(self) -> bool:
        """Whether it is a reason to doubt the result."""
        return bool(_WORDING[self.kind].advice)

    def __str__(self) -> str:
        return _sentence(self, with_result=True)


def findings_of(
    found: Sequence[Found], channel: tuple[int, ...]
) -> list[Finding]:
    """Return one channel's findings, without those that another explains."""
    explained = {
        kind for each in found for kind in _EXPLAINED.get(each.kind, ())
    }
    return [
        Finding(
            each.kind,
            channel,
            float(each.time),
            float(each.size),
            each.frequencies,
        )
        for each in dict.fromkeys(found)
        if each.kind not in explained
    ]


def warn_of(
    findings: Iterable[Finding],
    cshape: tuple[int, ...],
    *,
    of_input_only: bool = False,
) -> None:
    """Warn once of each kind, in the words of its first finding."""
    by_kind = defaultdict(list)
    for finding in findings:
        if finding.is_warning and (
            _WORDING[finding.kind].of_input or not of_input_only
        ):
            by_kind[finding.kind].append(finding)
    for alike in by_kind.values():
        names = list(
            dict.fromkeys(",".join(map(str, f.channel)) for f in alike)
        )
        where = f"Channel {_listed(names, '; ')}: " * (cshape != (1,))
        warn(where + _sentence(alike[0], with_result=not of_input_only))


def comment_on(findings: Sequence[Finding]) -> str:
    """Return what the ``comment`` of a result says of its findings."""
    text = " Removed hum." * any(f.kind == "hum" for f in findings)
    if offsets := [f.size for f in findings if f.kind == "clock offset"]:
        text += f" Corrected a clock offset of {offsets[0]:+.1f} ppm."
    for action, kinds in _COMMENTS.items():
        if times := sorted(
            {round(f.time, 1) for f in findings if f.kind in kinds}
        ):
            listed = _listed([f"{time:g}" for time in times], ", ")
            text += f" {action} about {listed} s."
    return text


def _sentence(finding: Finding, with_result: bool) -> str:
    wording = _WORDING[finding.kind]
    parts = wording.found, wording.done * with_result, wording.advice
    values = asdict(finding) | {
        "frequencies": _listed(
            [f"{f:.0f}" for f in finding.frequencies], ", "
        ),
        "side": "over" if finding.size > 0 else "under",
    }
    return " ".join(filter(None, parts)).format_map(values)


def _listed(names: Sequence[str], separator: str) -> str:
    more = len(names) - _MOST_LISTED
    return separator.join(names[:_MOST_LISTED]) + f" and {more} more" * (
        more > 0
    )
