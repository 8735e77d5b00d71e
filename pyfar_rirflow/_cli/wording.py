"""Say the library's messages in the words of the command line."""

import re

# A name on its own, and not a part of a file's name.
_ALONE = r"(?<![\w/\\.'-]){}(?![\w/\\-]|\.\w)"
_NAMES = {
    "system_input": "the excitation",
    "system_output": "the recording",
    "n_samples": "--length",
    "n_fade_out": "--fade-out",
    "frequency_range": "--frequency-range",
    "joint_axis=None": "--independent-channels",
    "joint_axis": "the file",
    "deconvolve_clipped": "--clipped",
    "deconvolve_robust": "--robust",
    "pyfar.dsp.resample": "an audio editor",
}
_PHRASES = {
    r"""method=Fast\(sudden_sounds=["'](\w+)["']\)""": r"--sudden-sounds \1",
    r"""method=["'](\w+)["']""": r"--method \1",
    r"then widen Paper\(\S+\) or use": "or use",
    r"Widen reverberation_time_range in Fast\.": "Check that this is a room.",
    r"the interval that posterior gives": "the interval that analyze gives",
    r"It is an RMS amplitude in the signal's unit\. Leave it out": (
        "Record it with the same gain, or leave out --noise"
    ),
    r"Reshape the signal, or pass": "Pass",
    r"Give one RMS amplitude or one per .*? pyfar\.Signal\.": (
        "Give --noise one channel, or as many as the input has."
    ),
    r"Give the rate in Hz, or use": "Resample it with",
    r"Pass the signal that was played, and only its channels that sound\.": (
        "Pass the signal that was played, and choose a channel that sounds "
        "with --excitation-channel."
    ),
    r"the cshape (is )?\((\d+),\)": r"the channel count \1\2",
    r"(?<=and system_input )\((\d+),\)|(?<=and the response )\((\d+),\)": (
        r"\1\2"
    ),
    r"which do not broadcast": "which do not fit",
    r"(?<=noise has )the shape \((\d+),\)": r"\1 channels",
    r"^noise has": "The noise recording has",
    r"^reference (has|is)": r"The reference \1",
    r"^signal (has|is|holds)": r"The signal \1",
    r"allow overwriting \(--overwrite, or overwrite=True\)": "add --overwrite",
    r"\(--length, or n_samples\)": "(--length)",
    r"pyfar\.dsp\.time_crop or ": "",
    r"pass it as the excitation": "pass it with -x",
    r"Leave it out to split": "Leave out -x to split",
    r"Pass the file that was played, and the recording first": (
        "Give -x the file that was played"
    ),
    r"^(recording|excitation) (has|is|holds)": r"The \1 \2",
    r"pass peak=0\.9": "add --normalize -1",
}


def with_flags(message: str) -> str:
    """Replace Python's argument names by flags, or by plain words."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)
    for name, words in _NAMES.items():
        alone = _ALONE.format(re.escape(name))
        message = re.sub(f"^{alone}", words[0].upper() + words[1:], message)
        message = re.sub(alone, words, message)
    return message
