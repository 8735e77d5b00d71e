"""What a restoring command does about the outputs that exist already.

An output is kept. With a manifest, it is listed only if it belongs to its
input: a row must vouch for it, or else it is made again and compared. A set of
files that is half written is redone as a whole.
"""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyfar as pf

from pyfar_rirflow._app.batch import checksums, paths, receipts
from pyfar_rirflow._app.batch.outcome import Outcome, T, attempt
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli.manifest import Manifest
from pyfar_rirflow._app.cli.manifest_file import ManifestRow
from pyfar_rirflow._app.cli.terminal import log
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._findings.messages import listed
from pyfar_rirflow._result.note import read_note
from pyfar_rirflow._result.note_json import as_stored

# Two draws differ at their peak by less than this share of it, since the peak
# stands 20 dB or more above the noise.
_PEAK_TOLERANCE = 0.1
# Two dithers of 16 bits differ by less than this share of full scale.
_DITHER_TOLERANCE = 4 * 2**-15


@dataclass
class WorkPlan:
    """The files of a run, by what is to be done with them.

    Attributes
    ----------
    to_write
        Their outputs are to be made.
    to_discard
        Those of ``to_write`` whose output is left from an unfinished set.
    to_compare
        Nothing vouches for their outputs; see `compare_outputs`.
    kept
        Their outputs stay. Each has the row that vouches for it, which is
        empty without a manifest.
    refused
        Their outputs belong to other inputs. Each has the error.
    groups
        The sets that are written or compared, each as a whole.
    """

    to_write: list[InputFile] = field(default_factory=list)
    to_discard: list[InputFile] = field(default_factory=list)
    to_compare: list[InputFile] = field(default_factory=list)
    kept: dict[InputFile, ManifestRow] = field(default_factory=dict)
    refused: dict[InputFile, str] = field(default_factory=dict)
    groups: list[list[InputFile]] = field(default_factory=list)


def plan_work(
    options: argparse.Namespace,
    files: list[InputFile],
    groups: list[list[InputFile]],
    manifest: Manifest,
) -> WorkPlan:
    """Decide about each file, or refuse a set that cannot be completed.

    ``groups`` holds the sets of files whose results depend on each other.
    """
    if options.overwrite:
        return WorkPlan(to_write=files, groups=groups)
    plan = WorkPlan()
    origins = _Origins(manifest)
    missing = set(paths.unfinished(files, overwrite=False))
    group_of = {file: group for group in groups for file in group}
    for file in files:
        unit = group_of.get(file, [file])
        if file != unit[0]:
            continue
        is_set = file in group_of
        existing = [x for x in unit if x not in missing]
        if existing != unit or (is_set and any(map(receipts.exists, unit))):
            _check_replaceable(existing, origins)
            plan.to_write += unit
            plan.to_discard += existing
        elif not _plan_existing(unit, origins, plan):
            continue
        if is_set:
            plan.groups.append(unit)
    _warn_of_other_options(plan.kept, manifest)
    return plan


def compare_outputs(
    write: Callable[[list[InputFile]], list[Outcome[T]]],
    files: list[InputFile],
) -> list[Outcome[T]]:
    """In a worker: write a set elsewhere, and fail each output that differs.

    ``write`` gets the files with other targets.
    """
    with tempfile.TemporaryDirectory() as folder:
        scratch = [
            replace(file, target=Path(folder, str(number), _target(file).name))
            for number, file in enumerate(files)
        ]
        outcomes = write(scratch)
        for file, made, outcome in zip(files, scratch, outcomes, strict=True):
            if not (outcome.error or _is_same_file(file, made)):
                outcome.result = None
                outcome.error = ValueError(
                    "Its output exists, but is not what this file gives with "
                    "these options. Delete the output, or add --overwrite."
                )
    return outcomes


class _Origins:
    """What the earlier rows of a manifest say about the outputs."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self._by_output = defaultdict(list)
        self._by_checksums = {}
        for row in manifest.earlier.values():
            self._by_output[manifest.places.of_output(row)].append(row)
            if row["input_checksum"] and row["output_checksum"]:
                pair = row["input_checksum"], row["output_checksum"]
                self._by_checksums[pair] = row

    def vouching_row(self, file: InputFile) -> ManifestRow | None:
        """Return the row that says that this input gave its output."""
        assert file.target
        if not self.manifest.path:
            return None
        input_checksum = self.manifest.input_checksum(file.path)
        output_checksum = checksums.of_file(file.target)
        pair = input_checksum, output_checksum
        own = self._own_row(file)
        if own and (own["input_checksum"], own["output_checksum"]) == pair:
            return own
        if self.other_owner(file):
            return None
        if own and not own["output_checksum"]:  # Version 1 has no checksums.
            return own | {"output_checksum": output_checksum}
        # The files may have been moved or renamed.
        return self._by_checksums.get(pair)

    def refusal(self, file: InputFile) -> str | None:
        """Return the error of a file whose output is another input's."""
        owner = self.other_owner(file)
        if not owner or self._own_row(file):
            return None
        return (
            f"Its output {file.target} holds the result of another input, "
            f"{owner}. Choose another output, or add --overwrite."
        )

    def other_owner(self, file: InputFile) -> str | None:
        """Return another input, if any, that is listed with this output."""
        places = self.manifest.places
        for row in self._rows_of_output(file):
            is_other = places.of_input(row) != places.of_path(file.path)
            if is_other and places.has_input(row):
                return places.of_input(row)
        return None

    def _own_row(self, file: InputFile) -> ManifestRow | None:
        own = self.manifest.earlier.get(
            self.manifest.places.of_path(file.path)
        )
        return own if own in self._rows_of_output(file) else None

    def _rows_of_output(self, file: InputFile) -> list[ManifestRow]:
        assert file.target
        return self._by_output[self.manifest.places.of_path(file.target)]


def _plan_existing(
    unit: list[InputFile], origins: _Origins, plan: WorkPlan
) -> bool:
    """Plan a file or a set whose outputs exist; tell if it needs work."""
    if not origins.manifest.path:
        plan.kept |= {file: {} for file in unit}
        return False
    rows = {x: row for x in unit if (row := origins.vouching_row(x))}
    refused = {x: error for x in unit if (error := origins.refusal(x))}
    plan.refused |= refused
    if len(rows) + len(refused) == len(unit):
        plan.kept |= rows
        return False
    plan.to_compare += [file for file in unit if file not in refused]
    return True


def _check_replaceable(existing: list[InputFile], origins: _Origins) -> None:
    """Refuse to redo a set, unless this very job made its outputs."""
    foreign = []
    for file in existing:
        if not receipts.proves(file):
            row = origins.vouching_row(file) or {}
            if not _has_same_options(row, origins.manifest):
                foreign.append(str(file.target))
    if foreign:
        raise ValueError(
            "Some outputs exist, and may not fit the files of their set that "
            f"are made now: {listed(foreign)}. Add --overwrite, or name "
            "another folder."
        )


def _has_same_options(row: ManifestRow, manifest: Manifest) -> bool:
    """Tell whether a row was made with these options, and the given seed."""
    has_seed = manifest.seed in (None, row.get("seed"))
    return (
        has_seed and row.get("options_checksum") == manifest.options_checksum
    )


def _warn_of_other_options(
    kept: dict[InputFile, ManifestRow], manifest: Manifest
) -> None:
    stale = [
        str(file.target)
        for file, row in kept.items()
        if row.get("options_checksum") and not _has_same_options(row, manifest)
    ]
    if stale:
        log.warning(
            "These outputs were made with other options, and are kept: "
            f"{listed(stale)}. --overwrite replaces them."
        )


def _target(file: InputFile) -> Path:
    assert file.target
    return file.target


def _is_same_file(file: InputFile, scratch: InputFile) -> bool:
    """Tell whether an output holds what was made again as ``scratch``."""
    made = formats.read_signals(_target(scratch))
    found = attempt(lambda: formats.read_signals(_target(file))).result or {}
    return found.keys() == made.keys() and all(
        _is_same_result(found[name], made[name]) for name in made
    )


def _is_same_result(found: pf.Signal, made: pf.Signal) -> bool:
    """Tell whether two results can come from one input, with any seeds.

    The seed changes the tail of a restored response, but neither its peak nor
    its note, which says what was measured in each octave.
    """
    if (found.cshape, found.sampling_rate) != (
        made.cshape,
        made.sampling_rate,
    ):
        return False
    made_note = read_note(made)
    if made_note is None or made_note.is_unchanged:
        # Any two very quiet files would lie within the dither.
        peak = np.abs(made.time).max()
        tolerance = min(_DITHER_TOLERANCE, _PEAK_TOLERANCE * peak)
        return found.n_samples == made.n_samples and np.allclose(
            found.time, made.time, rtol=0, atol=tolerance
        )
    found_note = read_note(found)
    if found_note is None or as_stored(found_note) != as_stored(made_note):
        return False
    n_common = min(found.n_samples, made.n_samples)
    peaks = np.abs(made.time[..., :n_common]).argmax(axis=-1, keepdims=True)
    return np.allclose(
        np.take_along_axis(found.time, peaks, axis=-1),
        np.take_along_axis(made.time, peaks, axis=-1),
        rtol=_PEAK_TOLERANCE,
        atol=0,
    )
