"""What the summary of a restoration shows."""

import math
from dataclasses import dataclass

import pyfar as pf

from pyfar_rirflow._api import digest
from pyfar_rirflow._api.account import Account
from pyfar_rirflow.plot._division import plain_division


@dataclass(frozen=True)
class Comparison:
    """Responses before and after, and the recording of a deconvolution."""

    before: pf.Signal | None
    after: pf.Signal
    account: Account
    recording: pf.Signal | None = None

    def sentences(self, *, with_warnings: bool = True) -> list[str]:
        """Return the findings in words."""
        return digest.sentences(
            (
                finding
                for finding in self.account.findings
                if with_warnings or not finding.is_warning
            ),
            math.prod(self.after.cshape),
        )


def compare(
    measured: pf.Signal | None,
    restored: pf.Signal,
    account: Account,
    excitation: pf.Signal | None,
) -> Comparison:
    """With an excitation, take ``measured`` as its recording."""
    if excitation is None:
        return Comparison(measured, restored, account)
    before = plain_division(measured, excitation, restored, account.passband)
    return Comparison(before, restored, account, measured)
