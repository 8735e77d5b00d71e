"""What a file says about its channels: components, levels and delays."""

import numpy as np
import numpy.testing as npt
import pytest
from marked_files import (
    B_FORMAT_GUID,
    adaptor,
    apple_labels,
    apple_tag,
    caf,
    sofa,
    track_list,
    wav,
)

from pyfar_rirflow._app.files.formats import read_conventions

FUMA = (2**0.5, 1)
SN3D = (1, 1)
N3D = (1, 3**-0.5)
FUMA_TO_AMBIX = [[2**0.5, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, 0]]
ACN = 2 << 16


@pytest.mark.parametrize(
    ("name", "marks", "order", "gains", "is_stated"),
    [
        ("a.wav", {"guid": B_FORMAT_GUID}, "WXY", FUMA, True),
        ("a.wav", {"guid": B_FORMAT_GUID}, "WXYUV", FUMA, True),
        ("a.wav", {"guid": B_FORMAT_GUID}, "WXYZRSTUV", FUMA, True),
        ("a.AMB", {}, "WXYZ", FUMA, False),
        ("a.amb", {"iXML": track_list("WYZX")}, "WYZX", SN3D, False),
        ("a.wav", {"iXML": track_list("LRWXYZ")}, "--WXYZ", FUMA, False),
        ("a.caf", {"chan": apple_tag(107, 4)}, "WXYZ", FUMA, False),
        ("a.caf", {"chan": apple_tag(190, 9)}, "WYZX-----", SN3D, True),
        ("a.caf", {"chan": apple_tag(191, 4)}, "WYZX", N3D, True),
        ("a.caf", {"chan": apple_labels(202, 200, 1)}, "YW-", FUMA, False),
        ("a.caf", {"chan": apple_labels(ACN, ACN + 1)}, "WY", SN3D, True),
        ("a.caf", {"uuid": adaptor(FUMA_TO_AMBIX)}, "WXYZ-", FUMA, True),
        ("a.caf", {"uuid": adaptor(FUMA_TO_AMBIX, "<")}, "WXYZ", FUMA, True),
    ],
)
def test_the_marks_of_audio(tmp_path, name, marks, order, gains, is_stated):
    write = caf if name.endswith("caf") else wav
    path = write(tmp_path / name, np.ones((len(order), 9)), **marks)
    found = read_conventions(path).ambisonics
    assert (found.order, found.is_stated) == (order, is_stated)
    npt.assert_allclose([found.gains["W"], found.gains["Y"]], gains, 1e-6)


@pytest.mark.parametrize(
    "marks",
    [
        {"chan": apple_tag(108, 4)},
        {"chan": b"\0"},
        {"uuid": adaptor(np.ones((4, 4)))},
        {"uuid": adaptor(FUMA_TO_AMBIX)[:-8]},
    ],
    ids=["loudspeakers", "cut layout", "mixing matrix", "cut matrix"],
)
def test_marks_that_name_no_w(tmp_path, marks):
    path = caf(tmp_path / "a.caf", np.ones((4, 9)), **marks)
    assert read_conventions(path).ambisonics is None


def test_ambisonics_drir_states_its_convention(tmp_path):
    path = tmp_path / "a.sofa"
    sofa(
        path, np.ones((1, 4, 9)), ChannelOrdering="fuma", Normalization="fuma"
    )
    found = read_conventions(path).ambisonics
    assert (found.order, found.is_stated) == ("WXYZ", True)
    npt.assert_allclose(found.channel_gains, [2**0.5, 1, 1, 1])


@pytest.mark.parametrize("axes", ["MREN", "MRNE"])
@pytest.mark.parametrize("dimensions", ["IR", "MR", "IRE", "MRI", "MRE"])
def test_sofa_delays_follow_their_responses(tmp_path, axes, dimensions):
    sizes = {"M": 3, "R": 2, "E": 4, "N": 9, "I": 1}
    shape = [sizes[x] for x in dimensions]
    delays = np.random.default_rng(0).uniform(0, 5, shape)
    samples = np.ones([sizes[x] for x in axes])
    path = sofa(tmp_path / "a.sofa", samples, axes, delay=(dimensions, delays))
    found = read_conventions(path).delays
    assert found.shape == (3, 4, 2)
    for m, e, r in np.ndindex(found.shape):
        index = {"M": m, "E": e, "R": r, "I": 0}
        assert found[m, e, r] == delays[tuple(index[x] for x in dimensions)]
