"""The Python interface."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import agesim
from agesim.results.result import tree_of
from tests.clock.test_sweeps import SIS
from tests.fixtures.kinds import SMALL
from tests.plots.support import written

UNMARKED = """
compartments: {S: {initial: 1}, I: {infected: true, initial: 0.1}, C: {}}
flows:
  - {from: S, to: I, rate: I + C}
  - {from: I, to: C, rate: 1}
  - {from: C, to: S, rate: 1}
simulation: {end: 1}
"""


@pytest.fixture(scope="module")
def model():
    return agesim.load(SMALL)


def test_with_parameters_gives_another_model(model):
    changed = model.with_parameters({"gamma": np.float32(0.5)}, beta="6 * leaving").with_parameters(mu=1)
    assert changed.parameters == {"beta": 9, "gamma": 0.5, "mu": 1, "leaving": 1.5}
    assert changed.r0().r0 == pytest.approx(6)
    assert model.r0().r0 == pytest.approx(4)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"bta": 1}, "Did you mean 'beta'"), ({"beta": [1, 2]}, "one number"), ({"beta": np.nan}, "NaN")],
)
def test_bad_values_are_refused_at_once(model, values, message):
    with pytest.raises(agesim.InputError, match=message):
        model.with_parameters(values)


@pytest.mark.parametrize("name", ["aged", "clock"])
def test_profiles_and_threshold_that_are_read_late_are_those_of_their_own_run(name, tmp_path):
    def fresh():
        return agesim.load(SMALL) if name == "aged" else written(tmp_path, SIS)

    model, wanted = fresh(), tree_of(fresh().run())
    late, pickled = model.run(), model.run()
    assert late.final and late._pending.keys() == {"profiles", "threshold"}
    model.with_parameters(beta=7).run().report()
    for result in (late, pickle.loads(pickle.dumps(pickled))):
        assert result["threshold/r0"] == wanted["threshold/r0"]
        assert [path for path, _ in tree_of(result).walk()] == [path for path, _ in wanted.walk()]
        for path, group in wanted.groups["profiles"].walk("profiles"):
            for own, item in group.variables.items():
                np.testing.assert_allclose(result[f"{path}/{own}"], item.values, rtol=1e-9)


def test_the_threshold_report_warns_when_it_is_read(tmp_path):
    result = written(tmp_path, UNMARKED).run()
    with pytest.warns(agesim.AgesimWarning, match="infected"):
        assert len(result.warnings) == 1


def test_python_and_the_command_agree(model, cli):
    assert {"output": "small.h5", **model.run().report()} == cli("run", SMALL, "--json").json


def test_a_saved_result_reads_back_the_same(model, tmp_path):
    for result in (model.run(), model.r0(critical="beta"), model.stability(), model.bifurcate("beta", 1, 2)):
        result.save(tmp_path / "result.h5")
        again = agesim.read(tmp_path / "result.h5")
        assert (type(again), again.report()) == (type(result), result.report())
        assert again.to_xarray().identical(result.to_xarray())


def test_save_keeps_other_files(model, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(agesim.InputError, match="force"):
        model.r0().save(tmp_path / "notes")
    model.r0().save(str(tmp_path / "notes"), force=True)
    assert agesim.read(tmp_path / "notes").r0 == pytest.approx(4)


def test_a_later_run_leaves_an_earlier_result_alone(model):
    first = model.run()
    before = first.to_xarray().copy(deep=True)
    model.with_parameters(beta=5).run()
    assert first.to_xarray().identical(before)


def test_a_warning_points_at_the_caller(tmp_path):
    stay = "{from: x, after: {density: 2, until: 1}}"
    (tmp_path / "w.yaml").write_text(
        f"compartments: {{x: {{aged: true}}}}\nflows: [{stay}]\nsimulation: {{end: 2}}"
    )
    with pytest.warns(agesim.AgesimWarning, match=r"w\.yaml:2:") as caught:
        agesim.load(tmp_path / "w.yaml").run()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_model_may_be_used_by_several_threads(model):
    def final(beta):
        return model.with_parameters(beta=beta).run().final

    values = np.linspace(1, 3, 8)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(final, values)) == list(map(final, values))


def test_a_model_and_its_result_may_be_sent_to_another_process():
    model = agesim.load(SMALL, preset="mild").with_parameters(gamma=0.9)
    assert pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model)).r0())).r0 == pytest.approx(0.25)


def test_every_public_name_exists():
    assert all(getattr(agesim, name) for name in agesim.__all__)
    assert not hasattr(agesim, "lode")


def test_an_array_of_no_axes_is_a_number(model):
    assert model.with_parameters(beta=np.array(3.0)).parameters["beta"] == 3
