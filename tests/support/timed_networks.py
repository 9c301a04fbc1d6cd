"""Small networks of the kinds that can be timed but not computed."""

from shiftbnn import NetworkBuilder


def transformer(width=32, heads=4, side=4, depth=1, patch=2):
    net, tokens = NetworkBuilder("transformer"), side * side + 1
    x = net.conv(net.input(3, side * patch, side * patch), width, patch, stride=patch)
    x = net.concat(net.constant(width), net.reshape(x, width, tokens - 1), axis=1)
    x = net.add(x, net.constant(width, tokens))
    for _ in range(depth):
        qkv = net.conv(net.layer_norm(x), 3 * width, 1)
        q, k, v = (net.slice(qkv, (first, first + width)) for first in range(0, 3 * width, width))
        scores = net.softmax(net.matmul(q, net.rearrange(k, tokens, width), groups=heads), groups=heads)
        x = net.add(x, net.conv(net.matmul(scores, v, groups=heads), width, 1))
        hidden = net.activation(net.conv(net.layer_norm(x), 4 * width, 1), "gelu")
        x = net.add(x, net.conv(hidden, width, 1))
    net.fc(net.slice(x, rows=(0, 1)), 10)
    return net.build()


def u_net(side=16):
    net = NetworkBuilder("u-net")
    top = net.relu(net.conv(net.input(1, side, side), 4, 3, padding=1))
    low = net.relu(net.conv(net.max_pool(top, 2), 8, 3, padding=1))
    ups = (
        net.conv_transpose(low, 4, 2, stride=2, name="tiled"),
        net.conv_transpose(low, 6, 3, stride=2, padding=1, output_padding=1, groups=2, name="overlapping"),
        net.resize(low, side, side, name="nearest"),
        net.resize(low, side, side, linear=True, name="linear"),
    )
    net.conv(net.concat(top, *ups), 2, 1)
    return net.build()
