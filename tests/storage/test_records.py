"""What a file of the current format holds, and that a damaged one is refused when it is opened."""

import io
import json
import re
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sslzoo
from sslzoo.storage.archive import FORMAT, _read_array

FILES = sorted((Path(__file__).parent / "fixtures").glob(f"format{FORMAT}*/*.sslzoo"))
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
# Whole numbers that are no positions along an axis, so that any size is sound.
CODES = ("labels", "kept", "stratum", "subject", "strata", "classes", "theta_labels", "levels")
# Arrays that are only shown or looked up in, and that no other array must agree with.
UNCHECKED = ("strata", "propensity_", "row_weights_")


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def arrays_in(node, trail=()):
    """Each reference to an array in the fields of some JSON, with the names that lead to it."""
    if isinstance(node, dict) and "kind" in node:
        for name, item in node.items():
            yield from arrays_in(item, (*trail, name))
    elif isinstance(node, list):
        for item in node[-1:]:
            yield from arrays_in(item, trail)
    elif isinstance(node, dict) and "array" in node:
        yield trail, node


def write(path, header, others):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (others | {"fit.json": json.dumps(header)}).items():
            archive.writestr(name, content)
    return path


def damaged_copies(path, damage, target):
    """The file with each array of its state and rows in turn replaced by `damage(name, array)`."""
    whole = members(path)
    header = json.loads(whole["fit.json"])
    for trail, reference in arrays_in(header["fit"]):
        number = reference["array"]
        array = damage(trail[-1], np.load(io.BytesIO(whole[f"{number}.npy"])))
        if array is not None:
            np.save(content := io.BytesIO(), array)
            reference["array"] = len(whole)
            yield trail, write(target, header, whole | {f"{len(whole)}.npy": content.getvalue()})
            reference["array"] = number


def opens(path):
    try:
        sslzoo.load(path)
    except ValueError as error:
        if "is not a whole sslzoo fit" in str(error):
            return False
        raise
    return True


def shortened(name, array):
    return np.atleast_1d(array)[..., :-1] if array.size else None


def out_of_range(name, array):
    is_index = array.size and array.dtype.kind == "i" and name not in CODES
    return np.append(array[:-1], 10**6) if is_index else None


def negative(name, array):
    return None if out_of_range(name, array) is None else np.append(-1, array[1:])


def retyped(name, array):
    return array.astype(np.float32) if array.dtype.kind == "f" and name != "levels" else None


@pytest.fixture
def parse_once(monkeypatch):
    """The copies of a file differ in one array, and parsing the others is most of the work."""
    parsed = cache(lambda content, length: _read_array(io.BytesIO(content), length))
    monkeypatch.setattr(
        "sslzoo.storage.archive._read_array", lambda file, n: parsed(file.read(), n).copy("K")
    )


@pytest.mark.usefixtures("parse_once")
@pytest.mark.parametrize("damage", [shortened, out_of_range, negative, retyped])
@every_file
def test_an_array_that_disagrees_with_the_rest_is_refused(path, damage, tmp_path):
    assert opens(path)
    copies = damaged_copies(path, damage, tmp_path / "fit")
    assert [trail for trail, copy in copies if trail[-1] not in UNCHECKED and opens(copy)] == []


def test_the_damage_reaches_the_arrays(tmp_path):
    path = FILES[0].with_name("linear-sparse.sslzoo")
    reached = {trail[-1] for trail, _ in damaged_copies(path, out_of_range, tmp_path / "fit")}
    assert reached == {"penalized", "groups", "units", "starts", "rows"}


@every_file
def test_a_file_names_no_class_and_no_private_field(path, tmp_path):
    sslzoo.load(path).save(tmp_path / "fit")
    words = re.findall(r'"(\w+)"', members(tmp_path / "fit")["fit.json"].decode())
    ours = [word for word in words if word[0] == "_" or re.match("[A-Z]\\w", word)]
    assert set(ours) <= {"RepeatedKFold"}  # a splitter of scikit-learn's, which was an option


def test_a_newer_version_of_a_record_is_refused(tmp_path):
    whole = members(FILES[0])
    header = json.loads(whole["fit.json"])
    header["fit"]["version"] = 99
    with pytest.raises(ValueError, match=r"version 99 of a .* Upgrade sslzoo"):
        sslzoo.load(write(tmp_path / "fit", header, whole))
