import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import feederlab
from feederlab.results import history
from feederlab.results.filed_table import FiledTable
from feederlab.results.history import History


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(history, "_VALUES_IN_MEMORY", 700)
    monkeypatch.setattr(history, "_ROWS_IN_A_PART", 500)


@pytest.mark.parametrize("width", [0, 1, 97, 1000])
def test_any_span_comes_back_as_it_went_in(little_memory, width):
    rng = np.random.default_rng(width)
    rows, kept = rng.random((40, width)), History(40, width)
    for done, row in enumerate(rows, start=1):
        kept.append(row)
        start, stop = np.sort(rng.integers(done + 1, size=2))
        assert np.array_equal(kept.rows(range(start, stop)), rows[start:stop])
    assert np.array_equal(pickle.loads(pickle.dumps(kept)).rows(range(40)), rows)


def test_a_run_that_outgrows_memory_writes_the_same_tables(request, tmp_path):
    overrides = {"days": 1, "record.consumers": True}
    whole = dict(feederlab.run("winter-week", overrides=overrides).tables)
    request.getfixturevalue("little_memory")
    feederlab.run("winter-week", overrides=overrides, out=tmp_path / "run", csv=True)
    opened = feederlab.load_result(tmp_path / "run").tables
    for name in ("buses", "branches", "consumer_power"):
        pd.testing.assert_frame_equal(opened[name], whole[name], check_exact=True)
        written = pd.read_csv(tmp_path / f"run/{name}.csv")
        assert np.allclose(written.iloc[:, -1], whole[name].iloc[:, -1])


def test_a_full_disk_during_a_run_is_explained(little_memory, monkeypatch):
    def full():
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    with pytest.raises(feederlab.FeederlabError, match=r"No space left.*TMPDIR"):
        feederlab.run("winter-week", overrides={"days": 1})


def test_a_result_does_not_keep_its_model_alive():
    model = feederlab.FeederModel(feederlab.load_scenario("paper-winter", {"days": 3}))
    assert [agent.unique_id for agent in model.agents] == list(range(1, len(model.agents) + 1))
    result, alive = model.simulate(), weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None
    assert len(result.tables["buses"]) == 3 * 96


def test_a_filed_table_comes_back_whole_in_parts_and_from_a_pickle():
    table = pd.DataFrame({"bus": np.arange(1000), "vm_pu": np.linspace(0.9, 1.1, 1000)})
    filed = pickle.loads(pickle.dumps(FiledTable(table)))
    pd.testing.assert_frame_equal(filed.whole(), table)
    parts = list(filed.parts(300, ["vm_pu"]))
    assert [len(part) for part in parts] == [300, 300, 300, 100]
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), table[["vm_pu"]])
