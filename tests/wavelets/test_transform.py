import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import assert_close
from xwaveshrink._wavelets.bank import Bank
from xwaveshrink._wavelets.boxes import Workspace, shape_of, slices, whole
from xwaveshrink._wavelets.transform import Transform, analysis, synthesis

WAVELETS = ["haar", "db2", "sym4", "sym8", "coif2", "bior2.2", "rbio3.5"]


def coefficients(x, transform, boxes):
    program = analysis(transform, boxes)
    window = x
    for axis, (span, wraps) in enumerate(
        zip(program.inputs.boxes[0], transform.periodic, strict=True)
    ):
        period = window if wraps else np.concatenate([window, np.flip(window, axis)], axis)
        window = period.take(span, axis, mode="wrap")
    return program(window[None].copy(), Workspace(float), "out"), program.outputs


def norms(wavelet, levels):
    impulse = np.eye(1, 4096)[0]
    return [np.linalg.norm(d) for d in pywt.swt(impulse, wavelet, levels, trim_approx=True)[:0:-1]]


@settings(max_examples=150)
@given(st.data(), st.sampled_from(WAVELETS), st.booleans(), st.integers(1, 3))
def test_any_part_of_any_shape_is_reconstructed(data, wavelet, decimated, ndim):
    shape = data.draw(st.tuples(*[st.integers(1, [300, 40, 12][ndim - 1])] * ndim))
    boundaries = data.draw(st.tuples(*[st.sampled_from(["reflect", "periodic"])] * ndim))
    levels = data.draw(st.tuples(*[st.integers(1, 5)] * ndim))
    starts = [data.draw(st.integers(0, n - 1)) for n in shape]
    core = tuple(
        range(a, data.draw(st.integers(a + 1, n))) for a, n in zip(starts, shape, strict=True)
    )
    transform = Transform(Bank.of(wavelet), levels, decimated, shape, boundaries)
    x, inverse = np.random.default_rng(0).normal(size=shape), synthesis(transform, core, True)
    rows, _ = coefficients(x, transform, inverse.inputs.boxes)
    assert_close(inverse(rows, Workspace(float), "out").reshape(shape_of(core)), x[slices(core)])


@pytest.mark.parametrize("wavelet", WAVELETS)
@pytest.mark.parametrize("decimated", [False, True])
def test_coefficients_are_those_of_pywavelets_over_their_norm(wavelet, decimated):
    x = np.random.default_rng(0).normal(size=512)
    transform = Transform(Bank.of(wavelet), (4,), decimated, x.shape, ("periodic",))
    rows, layout = coefficients(
        x, transform, tuple(whole(transform.periods(j)) for j in range(1, 5))
    )
    theirs = (
        pywt.wavedec(x, wavelet, "periodization", 4)
        if decimated
        else pywt.swt(x, wavelet, 4, trim_approx=True)
    )
    for index, (detail, norm) in enumerate(zip(theirs[:0:-1], norms(wavelet, 4), strict=True)):
        assert_close(layout.shaped(rows, index)[0], detail / norm, 1e-10)


def test_bands_in_three_dimensions_are_those_of_pywavelets():
    x = np.random.default_rng(0).normal(size=(16, 24, 12))
    transform = Transform(Bank.of("db2"), (2,) * 3, True, x.shape, ("periodic",) * 3)
    rows, layout = coefficients(
        x, transform, tuple(whole(transform.periods(j)) for j, _ in transform.bands)
    )
    theirs = pywt.wavedecn(x, "db2", "periodization", 2)
    for index, (level, kinds) in enumerate(transform.bands):
        assert_close(layout.shaped(rows, index)[0], theirs[-level][kinds], 1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_constant_of_any_size_has_coefficients_of_exactly_zero(dtype):
    transform = Transform(Bank.of("sym8"), (3,), False, (99,), ("reflect",))
    program = analysis(transform, transform.owned((range(99),)))
    rows = program(np.full((1, program.inputs.size), 1.234e20, dtype), Workspace(dtype), "out")
    assert not any(program.outputs.flat(rows, band).any() for band in range(3))


def test_every_wavelet_of_pywavelets_but_dmey_is_accepted():
    assert all(
        Bank.of(name).name == name for name in pywt.wavelist(kind="discrete") if name != "dmey"
    )
    with pytest.raises(ValueError, match="'dmey' does not reconstruct"):
        Bank.of("dmey")


def test_a_wavelet_is_judged_by_its_filters():
    filters = pywt.Wavelet("db3").filter_bank
    assert not pywt.Wavelet("mine", filters).orthogonal
    assert Bank.of(pywt.Wavelet("mine", filters)).filters == Bank.of("db3").filters
    broken = pywt.Wavelet("broken", [*filters[:3], filters[3][::-1]])
    broken.orthogonal = True
    with pytest.raises(ValueError, match="does not reconstruct"):
        Bank.of(broken)
