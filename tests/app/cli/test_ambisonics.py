"""``analyze`` takes the omnidirectional channel of an ambisonic file."""

import struct
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import sofar
from commands import ROOM
from folders import save
from rooms import RATE, noisy, room

B_FORMAT = [
    ROOM,
    *(noisy(room(0.3, 0.6, seed=k), 1e-4, k) / 2 for k in (2, 3, 4)),
]
for channel in B_FORMAT[1:]:
    channel[40] = 0


def with_chunk(name, chunk):
    content = Path(name).read_bytes() + chunk
    Path(name).write_bytes(
        b"RIFF" + struct.pack("<I", len(content) - 8) + content[8:]
    )


def ambisonic_file(kind):
    if kind == "suffix":
        save(name := "b.amb", B_FORMAT, format="WAV")
    elif kind == "header":
        save(name := "b.wav", B_FORMAT, format="WAVEX")
        guids = map(
            bytes.fromhex,
            ("00001000800000aa00389b71", "2107d3118644c8c1ca000000"),
        )
        Path(name).write_bytes(Path(name).read_bytes().replace(*guids, 1))
    elif kind == "track names":
        save(name := "b.wav", B_FORMAT)
        text = "".join(f"<TRACK><NAME>{x}</NAME></TRACK>" for x in "WYZX")
        with_chunk(
            name, b"iXML" + struct.pack("<I", len(text)) + text.encode()
        )
    else:
        sofa = sofar.Sofa("GeneralFIR")
        sofa.Data_IR, sofa.Data_SamplingRate = (
            np.array([B_FORMAT], "f4").astype(float),
            RATE,
        )
        sofa.Data_Delay = [[0] * 4]
        sofar.write_sofa(name := "b.sofa", sofa)
        with netCDF4.Dataset(name, "r+") as file:
            file["ReceiverPosition"].Type = "spherical harmonics"
    return name


@pytest.mark.parametrize("kind", ["suffix", "header", "track names", "sofa"])
def test_the_parameters_of_an_ambisonic_file_are_those_of_w(
    run_on_folder, kind
):
    options = "--average --draws 2 --seed 1"
    assert (
        run_on_folder(f"analyze {ambisonic_file(kind)} {options} -o b.csv")
        == ""
    )
    run_on_folder(f"analyze in/room.wav {options} -o w.csv")
    found, omni = (
        pd.read_csv(x).query("parameter == 'D50'")["mean"]
        for x in ("b.csv", "w.csv")
    )
    np.testing.assert_allclose(found, omni, atol=0.002)


def test_four_channels_that_may_be_ambisonic_are_warned_of(run_on_folder):
    save("four.wav", B_FORMAT)
    assert "--channel 0 for W" in run_on_folder("analyze four.wav --draws 2")
    assert (
        run_on_folder("analyze four.wav --draws 2 --independent-channels")
        == ""
    )
