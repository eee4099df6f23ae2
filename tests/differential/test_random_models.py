import pytest

from tests.differential.compare import compare


@pytest.mark.parametrize("seed", range(40))
def test_a_random_model_agrees_with_its_chain_of_odes(seed):
    compared = compare(seed)
    assert compared["disease-free states and R0"] + compared["trajectories"] == 2
