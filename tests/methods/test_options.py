import dataclasses
import pickle

import pytest

import xwaveshrink as xws
from tests.support import assert_close, noisy
from xwaveshrink._methods import METHODS


@pytest.mark.parametrize("kind", METHODS)
def test_a_method_is_frozen_picklable_and_what_its_name_means(kind):
    method, data = kind(), noisy(256)[0]
    assert pickle.loads(pickle.dumps(method)) == method
    assert hash(method) == hash(kind())
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.rule = "mean"
    assert_close(
        data.waveshrink.denoise("time", method=kind.name),
        data.waveshrink.denoise("time", method=method),
        0,
    )


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (xws.EBayes, {"prior": "normal"}, "prior='normal'.*'laplace', 'cauchy'"),
        (xws.EBayes, {"a": -1}, "a=-1"),
        (xws.EBayes, {"a": None, "prior": "cauchy"}, "Cauchy prior has none"),
        (xws.EBayes, {"bayes_factor": "yes"}, "True or False"),
        (xws.NormalMixture, {"rule": "hard"}, "'median', 'mean', 'select'"),
        (xws.BayesThresh, {"alpha": -1}, "alpha=-1"),
        (xws.ABWS, {"p": [0.5, 2.0]}, "p=.*2.0.*at most 1"),
        (xws.ABWS, {"tau": 1, "epsilon": 1}, "one of the two"),
        (xws.Robust, {"df": 1}, "above 1"),
        (xws.Robust, {"model": "normal", "df": None}, "has none"),
        (xws.Universal, {"rule": "median"}, "'soft', 'hard'"),
        (xws.FDR, {"q": 1}, "q=1"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kind(**options)


@pytest.mark.parametrize("rule", ["median", "mean", "hard", "soft"])
def test_the_bayes_factor_changes_only_hard_and_soft(rule):
    data = noisy(1024, "bumps")[0]
    plain, other = (
        data.waveshrink.denoise("time", method=xws.EBayes(rule=rule, bayes_factor=b))
        for b in (False, True)
    )
    assert plain.equals(other) == (rule in ("median", "mean"))
