import threading

import numpy as np
import pandas as pd
import pytest

import feederlab
from feederlab.core import blocks
from feederlab.core.blocks import blockwise, count_nonzero, each_block, is_uniform, total, uniform

HOMES = {
    "households.count": 60,
    "households.pv.share": 1,
    "households.battery.share": 0.5,
    "households.heat_pump.share": 0.5,
    "households.ev.opt_out_share": 0.1,
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 16)


def formula(kw, share, limit):
    return np.minimum(kw * share, limit), kw > share


@pytest.mark.parametrize("length", [0, 1, 16, 17, 100])
def test_blocks_give_what_whole_arrays_give(small_blocks, length):
    kw, share = np.random.default_rng(length).integers(3, size=(2, length)) / 2
    for other in (share, 0.3, np.array([0.3]), uniform(0.3, length), np.array([share, kw])):
        for first in (kw, uniform(0.7, length)):
            pairs = zip(
                blockwise(formula)(first, other, 0.4), formula(first, other, 0.4), strict=True
            )
            for found, plain in pairs:
                np.testing.assert_array_equal(found, plain, strict=True)
    for values in (kw, uniform(0.5, length), uniform(0.0, length)):
        assert (total(values), count_nonzero(values)) == (values.sum(), np.count_nonzero(values))


def test_work_on_uniform_arrays_is_done_once(small_blocks):
    assert all(map(is_uniform, blockwise(formula)(uniform(0.7, 99), uniform(0.3, 99), 0.4)))


def test_the_second_thread_changes_no_sum(small_blocks, monkeypatch):
    values = np.random.default_rng(0).normal(size=10_000)
    shared = total(values)

    def no_thread(process):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(blocks, "_second_thread", no_thread)
    assert total(values) == shared


def test_an_error_in_the_second_thread_is_raised(small_blocks):
    caller, has_failed = threading.current_thread(), threading.Event()

    def work(block):
        if threading.current_thread() is not caller:
            has_failed.set()
            raise ZeroDivisionError
        has_failed.wait(60)

    with pytest.raises(ZeroDivisionError):
        each_block(work, 32)


@pytest.mark.parametrize(
    ("mechanism", "more"),
    [
        ("curtail", {}),
        ("dynamic", {}),
        ("flmp", {"grid": "none"}),
        ("flmp", {"households.ev.v2g_share": 0.3, "communication.loss_share": 0.1}),
        ("flmp-plan", {}),
        ("hmp", {}),
    ],
)
def test_a_run_in_blocks_is_the_same_run(monkeypatch, mechanism, more):
    overrides = HOMES | {"days": 1, "step_minutes": 60} | more
    whole = feederlab.run("winter-week", mechanism=mechanism, overrides=overrides)
    monkeypatch.setattr(blocks, "BLOCK", 16)
    cut = feederlab.run("winter-week", mechanism=mechanism, overrides=overrides)
    for name in ("steps", "consumers", "bills", "messages", "ev_sessions"):
        pd.testing.assert_frame_equal(cut.tables[name], whole.tables[name], rtol=1e-7, atol=1e-7)
