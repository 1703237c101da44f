"""ResNet-32 as for CIFAR (He et al. 2016, section 4.2), on single slices. The only module that needs PyTorch.

Everything passes in and out as NumPy arrays, so that nothing is ever pickled.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from atypica.errors import ModelError
from atypica.nodes.vbm.slices import class_weights

CHANNELS, BLOCKS = (16, 32, 64), 5
BATCH, PEAK_RATE, WEIGHT_DECAY, WARM_UP = 60, 0.05, 5e-4, 0.15
State = dict[str, np.ndarray]


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs))


class Block(nn.Module):
    """Where the channels double, the shortcut is subsampled and padded with zeros: the paper's option A."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.stride, self.added = outputs // inputs, outputs - inputs
        self.first, self.second = _convolution(inputs, outputs, self.stride), _convolution(outputs, outputs)
        # Each block starts as the identity, which a short training needs (Goyal et al. 2017).
        nn.init.zeros_(self.second.get_parameter("1.weight"))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        shortcut = functional.pad(x[:, :, ::2, ::2], (0, 0, 0, 0, 0, self.added)) if self.added else x
        return functional.relu(self.second(functional.relu(self.first(x))) + shortcut)


def resnet32(classes: int) -> nn.Module:
    widths = [CHANNELS[0], *(width for width in CHANNELS for _ in range(BLOCKS))]
    blocks = map(Block, widths[:-1], widths[1:])
    head = nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(widths[-1], classes)
    network = nn.Sequential(_convolution(1, widths[0]), nn.ReLU(), *blocks, *head)
    return network.to(device(), memory_format=torch.channels_last)


def device() -> torch.device:
    return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")


def use_threads(threads: int) -> None:
    torch.set_num_threads(threads)


@dataclass(frozen=True, eq=False)
class Epoch:
    """All that is needed to go on after `number` epochs."""

    number: int
    loss: float
    network: State
    momentum: State


def train(slices: np.ndarray, truth: np.ndarray, epochs: int, seed: int, start: Epoch | None = None) -> Iterator[Epoch]:
    """`slices` is (scans, slices, rows, columns). Going on from a yielded epoch gives the same network."""
    torch.manual_seed(seed)
    torch.backends.cudnn.deterministic = True
    network = resnet32(truth.max() + 1)
    optimiser = torch.optim.SGD(network.parameters(), 0.0, momentum=0.9, weight_decay=WEIGHT_DECAY, nesterov=True)
    if start:
        _restore(network, start.network)
        for name, parameter in network.named_parameters():
            optimiser.state[parameter]["momentum_buffer"] = torch.empty_like(parameter).copy_(
                _tensor(start.momentum[name])
            )
    images, labels = slices.reshape(-1, 1, *slices.shape[2:]), np.repeat(truth, slices.shape[1])
    balance, steps = _tensor(class_weights(truth).astype(np.float32)), math.ceil(len(images) / BATCH)
    for epoch in range(start.number if start else 0, epochs):
        random, losses = np.random.default_rng([seed, epoch]), []
        for step, rows in enumerate(np.array_split(random.permutation(len(images)), steps)):
            optimiser.param_groups[0]["lr"] = _rate((epoch * steps + step + 0.5) / (epochs * steps))
            batch = np.where(random.random((len(rows), 1, 1, 1)) < 0.5, images[rows, ..., ::-1], images[rows])
            loss = functional.cross_entropy(
                network(_tensor(batch)), _tensor(labels[rows]), balance, label_smoothing=0.1
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
        if not np.isfinite(losses).all():
            raise ModelError("the network's training diverged. Try another --seed, or --classifier linear.")
        momentum = {name: optimiser.state[each]["momentum_buffer"] for name, each in network.named_parameters()}
        yield Epoch(epoch + 1, float(np.mean(losses)), _arrays(network.state_dict()), _arrays(momentum))


def predict(state: State, slices: np.ndarray, classes: int) -> np.ndarray:
    """(scans, slices, classes): the mean probability for each slice and its mirror image."""
    network = _restore(resnet32(classes), state).eval()
    with torch.inference_mode():
        both = (network(_tensor(np.concatenate([scan, scan[..., ::-1]])[:, None])).softmax(dim=1) for scan in slices)
        return np.stack([each.cpu().numpy().reshape(2, -1, classes).mean(axis=0) for each in both])


def _rate(progress: float) -> float:
    return PEAK_RATE * min(progress / WARM_UP, (1 - progress) / (1 - WARM_UP))


def _tensor(array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array, device=device())


def _arrays(tensors: Mapping[str, torch.Tensor]) -> State:
    return {name: tensor.cpu().numpy().copy(order="C") for name, tensor in tensors.items()}


def _restore(network: nn.Module, state: State) -> nn.Module:
    network.load_state_dict({name: _tensor(array) for name, array in state.items()})
    return network
