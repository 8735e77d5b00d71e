"""The argument ``joint_axis``, which signals and their tables both take."""

from typing import TypeAlias

import numpy as np

JointAxis: TypeAlias = int | tuple[int, ...] | None


def joint_axes(joint_axis: JointAxis, n_axes: int) -> list[int]:
    """Return the joint ones of a cshape's axes, from 0 and in rising order."""
    if joint_axis is None:
        return []
    given = joint_axis if isinstance(joint_axis, tuple) else (joint_axis,)
    for axis in given:
        if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
            raise TypeError(
                "joint_axis must be an integer, a tuple of integers or None, "
                f"not {joint_axis!r}."
            )
        if not -n_axes <= axis < n_axes:
            raise ValueError(
                f"joint_axis {axis} is no axis of a cshape of length "
                f"{n_axes}. Use -1 for its last axis, or None for independent "
                "channels."
            )
    axes = sorted({int(axis) % n_axes for axis in given})
    if len(axes) < len(given):
        raise ValueError(
            f"joint_axis {joint_axis} names an axis twice. Give each once."
        )
    return axes
