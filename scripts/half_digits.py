"""A transformer that reads the upper half of a digit row by row, to name it and to draw the lower half."""

import math

import torch
from torch import nn

WIDTH, ROWS = 24, 4


def build_network(seed):
    torch.manual_seed(seed)
    reader = nn.TransformerEncoderLayer(WIDTH, 2, 2 * WIDTH, dropout=0, batch_first=True)
    trunk = nn.Sequential(nn.Linear(8 + ROWS, WIDTH), reader)
    return nn.ModuleDict({"trunk": trunk, "name": nn.Linear(WIDTH, 10), "draw": nn.Linear(WIDTH, 8 * ROWS)})


def losses(network, data):
    images, labels = data
    upper, lower = images.chunk(2, 1)
    rows = torch.cat([upper.view(-1, ROWS, 8), torch.eye(ROWS).expand(len(upper), -1, -1)], 2)
    code = network["trunk"](rows).mean(1)
    naming = nn.functional.cross_entropy(network["name"](code), labels) / math.log(10)
    return torch.stack([naming, (network["draw"](code) - lower).square().mean() / lower.square().mean()])
