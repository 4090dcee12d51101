"""A damaged file gives the documented error, or else the very fit that was saved."""

import io
import json
import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sslzoo
from tests.helpers import sparse_problem

REFUSAL = "not a whole sslzoo fit"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "fit"


@pytest.fixture(scope="module")
def fit():
    """Its largest arrays are longer than the 4096 bytes that zipfile reads ahead."""
    return sslzoo.SSLRegressor().fit(*sparse_problem(np.random.default_rng(0), n=900, p=7))


@pytest.fixture(scope="module")
def whole(fit, path):
    fit.save(path)
    return path.read_bytes()


def load(path, content):
    path.write_bytes(content)
    return sslzoo.load(path)


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(contents):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return out.getvalue()


def headers(content):
    """The positions of the bytes that describe the data, which are few and do the most harm."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        starts = [member.header_offset for member in archive.infolist()]
    own = (np.array(starts)[:, None] + np.arange(165)).ravel().tolist()
    return [*own, *range(content.index(b"PK\x01\x02", starts[-1]), len(content))]


def is_refused_or_harmless(path, whole, content):
    """A ZIP file has bytes, such as its dates, that have no checksum and that nothing reads."""
    try:
        loaded = load(path, content)
    except ValueError as error:
        return REFUSAL in str(error)
    loaded.save(path)
    again = members(path.read_bytes())
    load(path, whole).save(path)
    return again == members(path.read_bytes())


@settings(max_examples=300)
@given(data=st.data())
def test_flipped_bits_and_cut_bytes(path, whole, data):
    at = data.draw(st.sampled_from(headers(whole)) | st.integers(0, len(whole) - 1))
    flipped = bytes([whole[at] ^ 1 << data.draw(st.integers(0, 7))])
    length = data.draw(st.integers(1, 5000))
    rests = flipped + whole[at + 1 :], whole[at + length :], bytes(length) + whole[at + length :]
    assert is_refused_or_harmless(path, whole, whole[:at] + data.draw(st.sampled_from(rests)))


@given(share=st.floats(0, 1, exclude_max=True))
def test_a_truncated_file_is_refused(path, whole, share):
    with pytest.raises(ValueError, match=REFUSAL):
        load(path, whole[: int(share * len(whole))])


@pytest.mark.parametrize(
    ("mark", "offset", "bit"),
    [(b"\x93NUMPY", 8, 16), (b"\x93NUMPY", 10, 1), (b"PK\x01\x02", 8, 1)],
    ids=["a header's length", "a header's text", "the flag of encryption"],
)
def test_one_flipped_bit_is_refused(path, whole, mark, offset, bit):
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        largest = max(archive.infolist(), key=lambda member: member.file_size)
    content = bytearray(whole)
    content[whole.index(mark, largest.header_offset) + offset] ^= bit
    with pytest.raises(ValueError, match=REFUSAL):
        load(path, content)


def claiming(shape):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    return header.getvalue()


@pytest.mark.parametrize("length", [10**8, 10**12])
def test_a_claimed_size_is_checked_before_it_is_allocated(path, whole, length):
    content = zipped(members(whole) | {"0.npy": claiming((length,))})
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"{REFUSAL}.*claims the shape"):
        load(path, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


def test_bytes_after_an_array_and_endless_nesting_are_refused(path, whole):
    contents = members(whole)
    for change in ({"0.npy": contents["0.npy"] + bytes(8)}, {"fit.json": "[" * 100_000}):
        with pytest.raises(ValueError, match=REFUSAL):
            load(path, zipped(contents | change))


def test_a_claimed_number_of_columns_is_refused(path, whole):
    contents = members(whole)
    header = json.loads(contents["fit.json"])
    header["fit"]["state"]["basis"]["schema"]["n_columns"] = 10**12
    with pytest.raises(ValueError, match=REFUSAL):
        load(path, zipped(contents | {"fit.json": json.dumps(header)}))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
def test_save_does_not_replace_a_pipe(fit, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(pipe)
    for name in (pipe, link):
        with pytest.raises(ValueError, match="is a pipe, a socket or a device"):
            fit.save(name)
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    assert set(tmp_path.iterdir()) == {pipe, link}
