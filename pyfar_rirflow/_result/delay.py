"""Move what was found in an excerpt back to the time of its recording."""

import math
from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve.excerpt import Excerpt
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._result.summary import Summary


def on_users_axis(
    channel: Summary, excerpt: Excerpt, n_samples: int | None
) -> Summary:
    """Give the summary of one channel its delay, and add it to all times.

    ``n_samples`` is the length of the result, if the user gave it.
    """
    rate = excerpt.sampling_rate
    direct = round(channel.directs[0] * rate)
    delay = excerpt.delay_at(direct)
    findings = []
    for finding in channel.findings:
        if KINDS[finding.kind].in_recording and math.isfinite(finding.time):
            n_cut = excerpt.cut_before(finding.time * rate)
            finding = replace(finding, time=finding.time + n_cut / rate)
        findings.append(finding)
    if n_samples and delay + direct >= n_samples:
        findings.append(Finding("late response"))
    moved = replace(
        channel, findings=tuple(findings), delays=np.array([delay])
    )
    return moved.later_by(delay / rate)
