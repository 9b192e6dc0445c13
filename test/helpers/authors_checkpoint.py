"""Weights in the layout of HERO's authors."""

import torch

CHANNELS = (8, 16, 32, 64, 128)


def random_state(score_outputs, first=8):
    """A state dictionary with their keys, and with nothing left at a neutral value."""
    generator = torch.Generator().manual_seed(0)
    channels = [first * c // 8 for c in CHANNELS]
    state = {}

    def normal(*shape):
        return torch.randn(*shape, generator=generator)

    def convolution(name, inputs, outputs, side):
        scale = (2 / (inputs * side**2)) ** 0.5
        state[f"unet.{name}.weight"] = scale * normal(outputs, inputs, side, side)
        state[f"unet.{name}.bias"] = 0.1 * normal(outputs)

    def block(name, inputs, outputs):
        for i, count in ((0, inputs), (3, outputs)):
            convolution(f"{name}.double_conv.{i}", count, outputs, 3)
            norm = f"unet.{name}.double_conv.{i + 1}"
            state[f"{norm}.weight"] = 1 + 0.1 * normal(outputs)
            state[f"{norm}.bias"] = 0.1 * normal(outputs)
            state[f"{norm}.running_mean"] = 0.1 * normal(outputs)
            state[f"{norm}.running_var"] = (0.2 * normal(outputs)).exp()
            state[f"{norm}.num_batches_tracked"] = torch.tensor(7)

    block("inc", 1, channels[0])
    for i in range(1, 5):
        block(f"down{i}.maxpool_conv.1", channels[i - 1], channels[i])
        for head in ("pts", "score"):
            block(f"up{i}_{head}.conv", channels[5 - i] + channels[4 - i], channels[4 - i])
    convolution("outc_pts.conv", channels[0], 1, 1)
    convolution("outc_score.conv", channels[0], score_outputs, 1)
    return state
