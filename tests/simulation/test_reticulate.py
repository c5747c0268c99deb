import pytest

import petscnet
from tests.support import command, read_summary


@pytest.mark.slow
def test_the_preset_grows_a_mesh_without_a_warning(tmp_path):
    result = command("-preset", "reticulate", "-output", tmp_path, ranks=2, timeout=1800)
    assert result.stderr == ""
    assert read_summary(tmp_path)["status"] == "finished"
    assert petscnet.measure_network(tmp_path, threshold=0.01)["areoles"] >= 150
