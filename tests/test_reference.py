"""Agreement with EbayesThresh 1.4-12 and waveslim 1.8.4, as far as R's own precision goes."""

import json
from pathlib import Path

import numpy as np
import pytest
import pywt
import xarray as xr

import xwaveshrink as xws
from tests.support import assert_close, ignore_advice
from xwaveshrink import sequence

REFERENCE = json.loads((Path(__file__).parent / "data" / "r_cases.json").read_text())
# The PyWavelets filters that equal waveslim's, and the roll that aligns the decimated grids.
WAVELETS = {"haar": ("haar", 0), "la8": ("sym4", -3), "d4": ("db2", -1), "d6": ("db3", -2)}


def cases(*functions):
    chosen = [case for case in REFERENCE["cases"] if case["function"] in functions]
    chosen = [case for case in chosen if "pilo" not in case["args"]]  # No option of ours.
    return pytest.mark.parametrize("case", chosen, ids=[str(case["id"]) for case in chosen])


def arguments(case):
    return {
        name: np.array(REFERENCE["inputs"][value["input"]]) if isinstance(value, dict) else value
        for name, value in case["args"].items()
    }


def prior(args):
    return {"prior": args.get("prior", "laplace"), "a": args.get("a") or 0.5}


def method(args):
    a = args.get("a", 0.5) if args["prior"] == "laplace" else 0.5
    rule = args["threshrule"].replace("none", "hard")
    return xws.EBayes(args["prior"], a, rule, args["bayesfac"], args.get("universalthresh", True))


def tolerance(args):
    return 2e-4 if args["prior"] == "cauchy" else 1e-2 if args.get("a", 0.5) is None else 1e-6


def waveslim(name):
    ours, roll = WAVELETS[name]
    if name.startswith("d"):
        ours = pywt.Wavelet(name, [taps[::-1] for taps in pywt.Wavelet(ours).filter_bank])
    return ours, roll


@cases("postmed", "postmean")
def test_posterior_rules(case):
    args = arguments(case)
    rule = sequence.posterior_median if case["function"] == "postmed" else sequence.posterior_mean
    size = np.abs(args["x"])
    error = np.abs(rule(args["x"], args["w"], **prior(args)) - np.array(case["result"], float))
    if args["prior"] == "laplace":
        assert error.max() < 1e-9
    else:  # R cancels near zero, and takes a short cut from 20 on.
        assert error[(size >= 0.01) & (size < 20)].max() < 1e-6
        assert error[size >= 20].max() < 2e-4


@cases("tfromw")
def test_threshold_from_weight(case):
    args = arguments(case)
    found = sequence.threshold_from_weight(args["w"], args["bayesfac"], **prior(args))
    limit = np.where((args["prior"] == "cauchy") & (np.asarray(args["w"]) == 1), 2e-5, 1e-6)
    assert (np.abs(found - case["result"]) < limit).all()


@cases("wfromt")
def test_weight_from_threshold(case):
    args = arguments(case)
    assert_close(sequence.weight_from_threshold(args["tt"], **prior(args)), case["result"])


@cases("wfromx")
def test_fitted_weight(case):
    args = arguments(case)
    assert_close(sequence.fit_weight(args["x"], **prior(args)), case["result"], 1e-6)


@cases("wandafromx")
def test_fitted_weight_and_scale(case):
    args = arguments(case)
    found = sequence.fit_weight_and_scale(
        args["x"], universal_bound=args.get("universalthresh", True)
    )
    assert_close(found, [case["result"]["w"], case["result"]["a"]], 1e-2)


@cases("tfromx")
def test_fitted_threshold(case):
    args = arguments(case) | {"threshrule": "hard"}
    data = xr.DataArray(args["x"], dims="i")
    fit = xws.fit(data, "i", transform="none", method=method(args), sigma=1.0)
    limit = 2e-5 if args["prior"] == "cauchy" and fit.weight.item() == 1 else 1e-6
    assert_close(fit.threshold.item(), case["result"], 1e-2 if method(args).a is None else limit)


@cases("wmonfromx")
def test_monotone_weights(case):
    args = arguments(case)
    assert_close(sequence.fit_monotone_weights(args["xd"], **prior(args)), case["result"], 1e-6)


@cases("zetafromx")
def test_proportional_weights(case):
    args = arguments(case)
    zeta, weights = sequence.fit_proportional_weights(args["xd"], args["cs"], **prior(args))
    assert zeta == pytest.approx(case["result"]["zeta"], rel=1e-2)
    assert_close(weights, case["result"]["w"], 1e-2)


@cases("ebayesthresh")
def test_sequences(case):
    args, result = arguments(case), case["result"]
    data, options = (
        xr.DataArray(args["x"], dims="i"),
        {"method": method(args), "sigma": args["sdev"]},
    )
    limit = tolerance(args) * result["sdev"]
    if "muhat" in result:
        assert_close(data.waveshrink.threshold("i", **options), result["muhat"], limit)
    if args["bayesfac"]:  # R reports that threshold even for the rules that do not use it.
        options["method"] = method(args | {"threshrule": "hard"})
    fit = data.waveshrink.fit("i", transform="none", **options)
    assert_close(fit.sigma.item(), result["sdev"])
    assert_close(fit.weight.item(), result["w"], 1e-2 if method(args).a is None else 1e-6)
    assert_close(fit.threshold.item(), result["threshold.origscale"], limit)


def pipeline(x, transform, wf, boundary, **options):
    """As R does it: the fit, and the reconstruction."""
    wavelet, roll = waveslim(wf)
    roll *= transform == "dwt"
    extended = np.concatenate([x, x[::-1]]) if boundary == "reflection" else x
    data = xr.DataArray(np.roll(extended, roll), dims="time")
    options |= {"wavelet": wavelet, "boundary": "periodic"}
    options["transform"] = "decimated" if transform == "dwt" else "stationary"
    clean = data.waveshrink.denoise("time", **options)
    return data.waveshrink.fit("time", **options), np.roll(clean.values, -roll)[: len(x)]


@cases("wavelet_pipeline", "wavelet_pipeline_rescaled")
def test_wavelet_pipelines(case):
    args, result = arguments(case), case["result"]
    levels = np.arange(1, args["smooth.levels"] + 1)
    sigma = np.array(result["sdev"]) * (2 ** (levels / 2) if args["transform"] == "modwt" else 1)
    noise = {"noise": "per-level"}
    if args["vscale"] != "level":  # R centres this one estimate on the median.
        noise = {"sigma": xr.DataArray(sigma, {"wavelet_level": levels})}
    options = {"method": method(args), "levels": args["smooth.levels"], **noise}
    fit, clean = pipeline(args["x"], args["transform"], args["wf"], args["boundary"], **options)

    limit, sound = tolerance(args), slice(4 if case["id"] == 292 else None)
    assert list(fit.n_coefficients) == result["n"]
    assert_close(fit.sigma, sigma, 1e-6)
    assert_close(fit.weight[sound], result["w"][sound], limit)
    assert_close((fit.threshold / fit.sigma)[sound], result["threshold.sdevscale"][sound], limit)
    if case["id"] == 292:  # Beyond |x| = 35, R's likelihood for a is wrong.
        assert_close(fit.a[4], 0.126, 1e-3)
    else:
        assert_close(clean, result["reconstruction"], limit * sigma.max())


@ignore_advice
@pytest.mark.parametrize(
    ("noise", "printed"),
    [
        ({"sigma": 0.0107946678782275}, [4.07867, 3.90503, 3.15689, 2.29204, 0, 0]),
        ({"noise": "per-level"}, [4.07867, 3.90017, 3.39851, 2.60541, 2.06902, 1.70198]),
    ],
)
def test_plethysmography_thresholds_of_sections_4_2_and_4_3(recordings, noise, printed):
    x = np.loadtxt(recordings / "ipd.csv", skiprows=1)
    fit, _ = pipeline(x, "dwt", "la8", "reflection", levels=6, **noise)
    assert_close(fit.threshold / fit.sigma, printed, 1e-5)


def test_portrait_of_section_4_5(recordings):
    wavelet, roll = waveslim("d6")
    image = xr.DataArray(
        np.roll(np.load(recordings / "dau_noisy.npy"), roll, (0, 1)), dims=("y", "x")
    )
    options = {"wavelet": wavelet, "levels": 4, "transform": "decimated", "boundary": "periodic"}
    fit = image.waveshrink.fit(["y", "x"], sigma=10.25, **options)
    printed = [[4.41, 3.81, 4.41], [2.42, 2.58, 3.26], [1.01, 0.92, 1.85], [0, 0, 0]]
    assert (fit.threshold / 10.25).sel(wavelet_band=["da", "ad", "dd"]).round(
        2
    ).values.tolist() == printed
    clean = np.roll(image.waveshrink.denoise(["y", "x"], fit=fit).values, -roll, (0, 1))
    assert_close(np.abs(clean + np.load(recordings / "dau.npy")).mean(), 3.073548, 1e-3)
