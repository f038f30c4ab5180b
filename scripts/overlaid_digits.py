"""A convolutional network that names both of two overlaid digits, in the manner of MultiMNIST, from mini-batches."""

import math

import torch
from torch import nn

BATCH_SIZE = 64


def overlaid(data, count, seed):
    """`count` images of 10 × 10 pixels, with one digit at the top left and another at the bottom right."""
    images, labels = data
    rows = torch.randint(len(images), (2, count), generator=torch.Generator().manual_seed(seed))
    first, second = images[rows].view(2, count, 1, 8, 8)
    return nn.functional.pad(first, (0, 2, 0, 2)) + nn.functional.pad(second, (2, 0, 2, 0)), *labels[rows]


def mini_batches(data, seed):
    generator = torch.Generator().manual_seed(seed)
    while True:
        for rows in torch.randperm(len(data[0]), generator=generator).split(BATCH_SIZE):
            yield [part[rows] for part in data]


def build_network(seed):
    torch.manual_seed(seed)
    features = nn.Conv2d(1, 16, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()
    trunk = nn.Sequential(*features, nn.Linear(256, 24), nn.ReLU())
    return nn.ModuleDict({"trunk": trunk, "first": nn.Linear(24, 10), "second": nn.Linear(24, 10)})


def losses(network, data):
    images, first, second = data
    code, loss = network["trunk"](images), nn.functional.cross_entropy
    return torch.stack([loss(network["first"](code), first), loss(network["second"](code), second)]) / math.log(10)
