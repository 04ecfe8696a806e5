import io
import struct
import tracemalloc
import warnings
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import covnum as cn
from covnum._files import source
from tests.files.samples import DATA, PLAIN, SUFFIXES, changed, full_solution, write


def refusal_and_peak(path):
    tracemalloc.start()
    try:
        with pytest.raises(cn.ProblemError) as caught:
            cn.load(path)
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def flipped(data, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] ^= 1 << rng.integers(8)
        yield bytes(damaged)


def outcome(load, path):
    """Return what loads, or None for a refusal. Any other error fails the test."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return load(path)
    except cn.ProblemError:
        return None


def test_an_npz_from_numpy_loads(tmp_path):
    np.savez_compressed(tmp_path / "p.npz", **changed(terminal="equal", chance="[]"))
    assert cn.load(tmp_path / "p.npz") == PLAIN


def test_loading_never_unpickles(tmp_path):
    class Tripwire:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "p.npz", **changed(A=np.array([Tripwire()])))
    with pytest.raises(cn.ProblemError, match="A holds pickled Python objects"):
        cn.load(tmp_path / "p.npz")
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("shape", "stored", "message"),
    [
        ((10**12, 2, 2), 0, "past the limit"),
        ((10**6, 6, 6), 0, "does not match its length"),
        ((2, 2), 2 * 10**7, "does not match its length"),
        ((10**6, 2), 16 * 10**6, "past the limit"),
    ],
)
def test_an_npz_header_is_judged_before_anything_is_unpacked(tmp_path, shape, stored, message):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "p.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.npy", header.getvalue() + bytes(stored))
    refusal, peak = refusal_and_peak(tmp_path / "p.npz")
    assert message in refusal
    assert peak < 10**6


@pytest.mark.parametrize(
    ("kind", "shape", "message"),
    [(6, (2, 2), "damaged"), (6, (10**5, 10**5), "past the limit"), (1, (10**9, 1), "cells")],
)
def test_a_mat_header_is_judged_before_anything_is_unpacked(tmp_path, kind, shape, message):
    length = 2 * 10**7
    words = 14, length, 6, 8, kind, 0, 5, 8, *shape, 0x10001, ord("A"), 9, length
    packed = zlib.compress(struct.pack("<14I", *words) + bytes(length))
    content = b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed
    refusal, peak = refusal_and_peak(write(tmp_path / "p.mat", content))
    assert message in refusal
    assert peak < 10**6


def test_a_file_past_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 100)
    with pytest.raises(cn.ProblemError, match="bytes, past the limit"):
        cn.load(DATA / "problem-v1.json")
    with pytest.raises(cn.ProblemError, match="bytes, past the limit"):
        PLAIN.save(tmp_path / "p.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_saved_file_that_is_cut_off_never_loads(tmp_path, suffix):
    data = (DATA / f"problem-v1{suffix}").read_bytes()
    for length in range(0, len(data) - 1, 1 + len(data) // 1000):
        assert outcome(cn.load, write(tmp_path / f"p{suffix}", data[:length])) is None


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_flipped_bit_in_a_saved_file_never_gives_other_numbers(tmp_path, suffix):
    allowed = (None, full_solution())
    for data in flipped((DATA / f"solution-v1{suffix}").read_bytes(), 200):
        assert outcome(cn.load_solution, write(tmp_path / f"p{suffix}", data)) in allowed


def test_a_flipped_bit_in_a_mat_file_with_no_checksum_raises_no_other_error(tmp_path):
    chance = {"on": "state", "a": [1, 0], "b": 2, "risk": 0.1}
    file = io.BytesIO()
    scipy.io.savemat(file, changed(G=scipy.sparse.eye_array(2), chance=chance))
    paths = (write(tmp_path / "p.mat", data) for data in flipped(file.getvalue(), 500))
    assert {type(outcome(cn.load, path)) for path in paths} == {cn.Problem, type(None)}
