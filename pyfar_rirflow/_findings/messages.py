"""The text of errors and warnings, and the one warning of the package.

Python has arguments where the command line has flags. So a message holds the
name of an option as a field, and each front end spells it in its own way.
"""

import inspect
import string
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

_PACKAGE = __name__.partition(".")[0]
_MOST_LISTED = 5  # names in one message, so that it stays short
# How the terms of a `Message` read in Python. Others read as their name.
_PYTHON_TERMS = {
    "allow_overwriting": "pass overwrite=True",
    "as_disturbance": 'method=Fast(sudden_sounds="disturbance")',
    "as_excitation": "as the excitation",
    "as_echo": 'method=Fast(sudden_sounds="echo")',
    "crop_tool": "pyfar.dsp.time_crop",
    "deconvolution": "deconvolve",
    "fast_method": 'method="fast"',
    "give_noise": "Give one RMS amplitude or one per channel, or wrap a "
    "recording of the noise in a pyfar.Signal",
    "give_onset": "onset= in denoise or posterior",
    "independent_channels": "joint_axis=None",
    "match_noise": "It is an RMS amplitude in the signal's unit",
    "normalizing": "pass peak=0.9",
    "paper_method": 'method="paper"',
    "pass_sounding": "Pass only the channels that were played",
    "resampler": "pyfar.dsp.resample",
    "widen_fast": "Widen reverberation_time_range in Fast",
    "widen_paper": "widen Paper(reverberation_time_range=...) or use "
    'method="fast"',
}


class RestorationWarning(UserWarning):
    """A result was returned, but there is reason to doubt it.

    Examples
    --------
    Turn every such warning into an error in a pipeline.

    >>> import warnings
    >>> import pyfar_rirflow as rf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rf.RestorationWarning)
    ...     restored = rf.denoise(rf.synthetic.room(seed=1))
    """


class Message(str):
    """A text in Python's words, which `spelled` says in other words.

    The template is that of `str.format`. A field without a value is a *term*:
    an option, or advice that depends on the front end. Values are never
    changed, so a user's text belongs in a value.
    """

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        """Fill in the values, and spell the terms for Python."""
        message = super().__new__(cls, _fill(template, values, _PYTHON_TERMS))
        message.template = template
        message.values = values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        """Let the message travel from a worker with its fields."""
        return (self.template,), self.values


def term(name: str) -> str:
    """Return the name of an argument as a term, and other words unchanged."""
    return Message(f"{{{name}}}") if name.isidentifier() else name


def spelled(text: Any, terms: Mapping[str, str]) -> Any:
    """Return a message with these terms, and anything else unchanged."""
    if isinstance(text, Message):
        return _fill(text.template, text.values, terms)
    return text


def message_of(error: BaseException) -> str:
    """Return the text of an error or a warning, with its fields."""
    first = error.args[0] if error.args else None
    return first if isinstance(first, Message) else str(error)


def joined(texts: Sequence[str], separator: str = " ") -> Message:
    """Join messages, and keep their fields."""
    values = {f"part{index}": text for index, text in enumerate(texts)}
    return Message(separator.join(f"{{{x}}}" for x in values), **values)


def listed(names: Sequence[str], separator: str = ", ") -> str:
    """Name the first few, and count the others."""
    text = separator.join(names[:_MOST_LISTED])
    n_more = len(names) - _MOST_LISTED
    return f"{text} and {n_more} more" if n_more > 0 else text


def printable(text: object) -> str:
    """Escape control characters and undecodable bytes, as in file names."""
    return "".join(
        ascii(character)[1:-1]
        if character < " "
        or "\x7f" <= character < "\xa0"
        or "\ud800" <= character <= "\udfff"
        else character
        for character in str(text)
    )


def printable_lines(text: str) -> str:
    """Escape a text as `printable` does, but keep its line breaks."""
    return "\n".join(map(printable, text.splitlines()))


def warn(message: str) -> None:
    """Warn at the line of the caller's code that entered the package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(RestorationWarning(message), stacklevel=level)


def _fill(
    template: str, values: Mapping[str, Any], terms: Mapping[str, str]
) -> str:
    """Put the values into a template, and the terms into its other fields."""
    fields = {
        name: spelled(values[name], terms)
        if name in values
        else terms.get(name, name)
        for _, name, _, _ in string.Formatter().parse(template)
        if name
    }
    return template.format_map(fields)
