"""A quick, seeded part of `benchmarks/papers.py`."""

import papers
import pytest

from tests.support import ignore_advice

pytestmark = ignore_advice


@pytest.mark.parametrize(
    "table",
    [
        lambda: papers.fitted_parameters_1998(300),
        lambda: papers.errors_1998(150, ratios=[7]),
        lambda: papers.errors_1997(400),
    ],
    ids=["1998, Tables 1 and 2", "1998, Tables 3 and 4", "1997, Table 1"],
)
def test_printed_figures_are_reproduced(table):
    rows = list(table())
    assert len(rows) > 10
    assert not [row for row in rows if abs(row[2] - row[1]) > row[3]]


def test_the_correlated_model_wins_on_coloured_noise():
    assert [correlated < white for _, white, correlated in papers.coloured_noise_1998(10)] == [
        True
    ] * 2


def test_the_claims_of_2000():
    for noise, _, normal, bivariate, hard, soft, sure in papers.errors_2000(12):
        if noise == "normal":
            assert normal < min(hard, soft, sure)
        else:
            assert bivariate < (normal if noise == "t₅ in coefficients" else hard)
