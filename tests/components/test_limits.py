import pytest

from shiftbnn import ErrorCode, JobImage, NetworkBuilder
from shiftbnn.components.controller import controller
from shiftbnn.components.controller.limits import check_sizes
from support.soc import BASE, Soc


def chain(shape, layers, kernel, padding=0):
    net = NetworkBuilder("chain")
    x = net.input(*shape)
    for _ in range(layers):
        x = net.conv(x, shape[0], kernel, padding=padding)
    return net.build()


@pytest.mark.parametrize(
    ("shape", "padding", "reason"),
    [
        ((1, 65535, 65535), 0, "maps of 4,294,836,225 pixels; the planning limit is 268,435,456"),
        ((1, 65535, 65535), 1, "maps of 4,294,836,225 pixels"),
        ((1, 65535, 64), 0, "20 different layers with a window have 1,311,220 rows and columns"),
    ],
)
def test_a_descriptor_past_the_planning_limit_is_refused_unplanned(monkeypatch, shape, padding, reason):
    soc = Soc(settings={"samples": 1}, functional=False)
    JobImage(chain(shape, 20, 3, padding), soc.image.config, base=BASE).write_descriptor(soc.memory)
    monkeypatch.setattr(controller, "layout_within", lambda *_: pytest.fail("it was planned"))
    assert soc.run().error is ErrorCode.BAD_DESCRIPTOR
    assert reason in soc.acc.error_reason


@pytest.mark.parametrize(
    ("shape", "layers", "kernel", "padding"),
    [((4, 32, 32), 9000, 3, 1), ((3, 4320, 7680), 20, 3, 0), ((4096, 1_000_003, 1), 12, 1, 0)],
    ids=["many layers", "8K video", "long GEMMs"],
)
def test_the_limit_lies_above_real_networks(shape, layers, kernel, padding):
    assert check_sizes(chain(shape, layers, kernel, padding)) is None
