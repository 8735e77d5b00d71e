"""`read` and `write`: one signal in one file, with its note."""

import math
import os
from pathlib import Path

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.finish import Subtype, check_full_scale, check_subtype
from pyfar_rirflow._app.files import (
    ambisonic_marks,
    atomic,
    audio,
    far,
    formats,
    sofa,
)
from pyfar_rirflow._checks import time_data
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._result.note import attach_note, read_note


def read(path: str | os.PathLike[str]) -> pf.Signal:
    """Read a signal with its comment, which holds the note of a restoration.

    :py:func:`pyfar.io.read_audio` drops the :term:`note`, so that a synthetic
    tail passes for a measurement.

    Parameters
    ----------
    path : str or path-like
        An audio file, a SOFA file, or a ``.far`` archive with one signal. See
        :doc:`/file_formats`.

    Returns
    -------
    pyfar.Signal
        An audio file has the ``cshape`` ``(n_channels,)``, and a SOFA file has
        its receivers last. The delays and positions of SOFA are not read.
        If the file says that it is ambisonic but not FuMa, the comment gains
        a line that keeps :py:func:`write` from marking it as B-format.

    Raises
    ------
    ValueError
        If the file is damaged, truncated or of an unknown format.

    See Also
    --------
    write : Write a signal with its note.
    """
    source = _as_path(path, "read(path)")
    signal = formats.read_signal(source)
    ambisonics = formats.read_conventions(source).ambisonics
    if ambisonics and not ambisonics.is_fuma:
        signal.comment = ambisonic_marks.with_denial_of_fuma(signal.comment)
    return signal


def write(
    signal: pf.Signal,
    path: str | os.PathLike[str],
    *,
    subtype: Subtype = None,
    overwrite: bool = False,
) -> None:
    """Write a signal with its comment, which holds the note of a restoration.

    :py:func:`pyfar.io.write_audio` drops the :term:`note`, and its default of
    16 bits gives the restored decay a new noise floor.

    Parameters
    ----------
    signal : pyfar.Signal
        Of any ``cshape``. An audio file holds its channels in one row.
    path : str or path-like
        The suffix sets the format: ``.wav``, ``.flac``, ``.aiff``, ``.caf``,
        ``.w64`` or ``.far``. Missing folders are made. To keep the header of
        a measurement, or to write SOFA, use :py:func:`batch`.
        ``.amb`` marks the channels as B-format and converts nothing, so they
        must have the order and the levels of FuMa.
    subtype : "PCM_16" or "PCM_24", optional
        Round to integers, without dither; :py:func:`finish` adds that. By
        default, the samples are 32-bit floats, which may exceed 1. FLAC has
        24 bits then, and ``.far`` keeps all digits.
    overwrite : bool, optional
        Whether to replace an existing file.

    Raises
    ------
    FileExistsError
        If the file exists, and ``overwrite`` is not set.
    ValueError
        If the format cannot hold the signal, or ``subtype`` would clip it.

    Warns
    -----
    RestorationWarning
        If an audio file loses the ``cshape``, or FLAC the level or the tail,
        or if a ``.amb`` file cannot be marked as B-format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pyfar_rirflow as rf
    >>> noisy = rf.synthetic.add_noise(rf.synthetic.room(seed=1), 40, seed=2)
    >>> restored = rf.denoise(noisy, seed=3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "restored.wav")
    ...     rf.write(restored, path)
    ...     rf.read(path).comment == restored.comment
    True
    """
    target = _as_path(path, "write(signal, path)")
    samples = time_data(signal, min_seconds=0)
    check_subtype(subtype)
    _check_format(target, subtype)
    if not overwrite:
        atomic.refuse_existing(target)
    if formats.kind_of(target) is far:
        with atomic.replacing(target, overwrite=overwrite) as partial:
            far.write_new(partial, signal)
        return

    _check_for_audio(signal)
    stored = pf.Signal(samples, signal.sampling_rate, comment=signal.comment)
    if subtype:
        check_full_scale(samples, subtype)
        # Rounding may bury so much of a quiet decay that the old note would
        # not recognise it.
        stored.time = audio.on_steps(samples, subtype)
        attach_note(stored, read_note(signal))
    elif np.abs(samples).max() > np.finfo(np.float32).max:
        raise ValueError(
            "The samples are too large for 32-bit floats. Scale them down, or "
            "write a .far file."
        )
    with atomic.replacing(target, overwrite=overwrite) as partial:
        audio.write_new(partial, stored, subtype or "FLOAT")


def _as_path(path: object, usage: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, not {type(path).__name__}. "
            f"Call {usage}."
        )
    return Path(path)


def _check_format(target: Path, subtype: Subtype) -> None:
    """Refuse a file that cannot be written from a signal alone."""
    kind = formats.kind_of(target)
    if target.is_dir():
        raise ValueError(f"{target} is a folder. Name a file in it.")
    if kind is sofa:
        raise ValueError(
            "A SOFA file needs positions, which a signal does not have. Write "
            "a .far file, or restore a SOFA file into a new one with "
            'batch(denoise, "measured.sofa", "restored.sofa").'
        )
    if kind is None or formats.is_read_only(target):
        raise ValueError(
            f"{target} names no format that can be written. End it with .wav, "
            ".flac, .aiff, .caf, .w64 or .far."
        )
    if kind is far and subtype:
        raise ValueError(
            "Only audio files hold 16- or 24-bit samples. Leave out subtype "
            "for a .far file."
        )


def _check_for_audio(signal: pf.Signal) -> None:
    """Refuse a sampling rate, and warn of a cshape, that audio cannot hold."""
    if signal.sampling_rate % 1:
        raise ValueError(
            f"An audio file cannot have the sampling rate of "
            f"{signal.sampling_rate} Hz. Resample to a whole number, or write "
            "a .far file."
        )
    n_channels = math.prod(signal.cshape)
    if n_channels > max(signal.cshape):
        warn(
            f"The cshape {signal.cshape} becomes one row of {n_channels} "
            "channels in an audio file. Reshape the signal after reading, or "
            "write a .far file."
        )
