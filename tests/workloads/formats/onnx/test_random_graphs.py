"""Whatever a file holds, its network computes what ONNX's reference evaluator does, or says why not."""

import numpy as np

from shiftbnn.workloads.load import load_network
from support.onnx_models import as_image, float_forward
from support.random_onnx import RandomModel

GRAPHS = 400


def test_a_random_graph_is_computed_exactly_or_only_timed(tmp_path):
    computed = 0
    for seed in range(GRAPHS):
        graph = RandomModel(seed)
        network = load_network(graph.model.save(tmp_path))
        if not network.why_not_computed:
            logits = [float_forward(network, as_image(network, x)).ravel() for x in graph.inputs]
            np.testing.assert_allclose(logits, graph.logits, rtol=1e-3, atol=1e-4, err_msg=f"seed {seed}")
            computed += 1
    assert computed > GRAPHS * 0.45  # refusing everything would pass too
