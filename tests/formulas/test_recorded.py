"""Generated formulas against what R's model.matrix and the first release made of them."""

import json
import pickle
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from occjax.formulas import FirstRelease
from occjax.formulas.formula import learn, parse

FOLDER = Path(__file__).parent / "recorded"
record = SimpleNamespace(**runpy.run_path(str(FOLDER / "record.py")))
CASES = [json.loads(line) for line in (FOLDER / "formulas.jsonl").read_text().splitlines()]
IN_R = {text: found for text, found, _ in CASES}
RELEASED = {text: found for text, _, found in CASES if found}
TABLE, NEW = record.as_held(record.covariates()), record.new_rows()


def learned(text):
    return learn(parse(text, TABLE, {"wooded": "yes/no", "wet": "yes/no"}), TABLE.copy())


@pytest.mark.parametrize("text", IN_R)
def test_the_model_is_r_s(text):
    rank, explained, offsets, digest, predicted = IN_R[text]
    encoder, (matrix, offset) = learned(text)
    assert record.explained(matrix) == pytest.approx((rank, explained), rel=1e-7)
    assert offset.sum() == pytest.approx(offsets)
    # R's prediction is no guide where it has redundant columns, and it forgets a centre inside another call.
    if not np.isnan(predicted) and not re.search(r"(mean|sd|[(]scale)[(]|scale[(]poly", text):
        coef = np.linalg.lstsq(matrix, record.probe(len(matrix)))[0]
        new = pickle.loads(pickle.dumps(encoder)).encode(NEW).matrix
        assert record.probe(len(NEW)) @ new @ coef == pytest.approx(predicted, rel=1e-6)
    if re.fullmatch(r"\w+[(][^:]*[)]", text) and " + offset" not in text:  # one call: the very columns
        assert record.digest(matrix) == pytest.approx(digest, rel=1e-8)
    np.testing.assert_allclose(encoder.encode(TABLE[-3:]).matrix, matrix[-3:], atol=1e-10)

    names, *span = RELEASED.get(text, [(), 0, 0])[:3]
    if len(names) == rank and span == pytest.approx([rank, explained], rel=1e-7):  # it was right then
        assert list(encoder.names) == names


@pytest.mark.parametrize("text", RELEASED)
def test_the_first_release_keeps_its_meaning(text):
    names, _, _, *digests = RELEASED[text]
    encoder, (matrix, offset) = learned(FirstRelease(text))
    assert list(encoder.names) == names
    found = record.digest(matrix), offset.sum(), record.digest(encoder.encode(NEW).matrix)
    assert found == pytest.approx(digests, rel=1e-9, nan_ok=True)
