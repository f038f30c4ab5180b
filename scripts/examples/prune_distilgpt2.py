"""Choose which attention heads and MLP blocks of distilgpt2 to keep, for perplexity against parameters.

    python scripts/examples/prune_distilgpt2.py [--text FILE]

Nothing is retrained. The usual way keeps the parts that are missed most when each is removed alone. The search starts
from those masks and sees the same first half of the text; both are compared on the second. Needs the extra
`transformers`. Sizes are shares of the parameters of all heads and MLP blocks.
"""

import argparse
import functools
import math
import time
from pathlib import Path
from pydoc_data.topics import topics

import torch
from torch.nn.functional import cross_entropy

from torchmocsop import Binary, MOCSOPOptimizer, pointwise
from torchmocsop._extras import needs_extra

MODEL = "distilbert/distilgpt2"
WINDOW = 32  # tokens
COMPARED_SIZES = (0.9, 0.8, 0.7, 0.6)
SMALLEST_SIZE = 0.55
COMMON_TOKENS = 2000
ROUNDING = 1e-5


class Dropped(torch.nn.Module):
    def forward(self, hidden):
        return torch.zeros_like(hidden)


class Pruner:
    """A mask has a bit for each head, layer by layer, and then one for each MLP block."""

    def __init__(self, model):
        self.model, self.blocks = model.eval().requires_grad_(False), model.transformer.h
        self.mlps = [block.mlp for block in self.blocks]
        self.projections = [block.attn.c_proj.weight.clone() for block in self.blocks]
        n_layers, n_heads = len(self.blocks), model.config.n_head
        self.variables = {"heads": Binary(size=(n_layers, n_heads)), "mlps": Binary(size=n_layers)}
        attention, mlp = (sum(map(torch.numel, part.parameters())) for part in (self.blocks[0].attn, self.mlps[0]))
        sizes = torch.tensor([attention / n_heads] * (n_layers * n_heads) + [mlp] * n_layers)
        self.shares = sizes / sizes.sum()

    def loss(self, mask, windows, vocabulary=None):
        """The log of the perplexity. A sorted `vocabulary` lets only those tokens be predicted, which is faster."""
        heads, mlps = mask[: -len(self.mlps)].view(len(self.mlps), -1), mask[-len(self.mlps) :]
        for layer, (block, projection) in enumerate(zip(self.blocks, self.projections, strict=True)):
            kept_rows = heads[layer].repeat_interleave(block.attn.head_dim).to(projection)
            block.attn.c_proj.weight.copy_(projection * kept_rows.unsqueeze(1))
            block.mlp = self.mlps[layer] if mlps[layer] else Dropped()
        output, targets = self.model.lm_head.weight, windows[:, 1:].contiguous()
        if vocabulary is not None:
            output, targets = output[vocabulary], torch.searchsorted(vocabulary, targets)
        total = 0
        for part, expected in zip(windows.split(16), targets.split(16), strict=True):
            hidden = self.model.transformer(part[:, :-1], use_cache=False).last_hidden_state
            total += cross_entropy(hidden.flatten(0, 1) @ output.T, expected.flatten(), reduction="sum")
        return total.item() / targets.numel()


def importances(loss, shares):
    """What the loss gains when each part alone is dropped: as it is, and per parameter."""
    whole = loss(torch.ones_like(shares))
    gains = torch.tensor([loss(mask) - whole for mask in 1 - torch.eye(len(shares))])
    return gains, gains / shares


def most_important(importance, shares, size):
    """The mask that takes every part that still fits, in the order of importance."""
    mask = torch.zeros_like(shares)
    for part in importance.argsort(descending=True):
        mask[part] = mask @ shares + shares[part] <= size + ROUNDING
    return mask


def sample_windows(tokens, count):
    """Evenly spaced windows of about `count` tokens in all."""
    windows = tokens.unfold(0, WINDOW, WINDOW)
    return windows[torch.linspace(0, len(windows) - 1, min(len(windows), max(1, count // WINDOW))).long()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--text", type=Path, help="a UTF-8 file; by default, Python's own help topics")
    parser.add_argument("--tokens", type=int, default=320, help="that the search sees")
    parser.add_argument("--held-out-tokens", type=int, default=1024)
    parser.add_argument("--pop-size", type=int, default=24)
    parser.add_argument("--max-evals", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log-dir", default=time.strftime("runs/prune-%Y%m%d-%H%M%S"))
    args = parser.parse_args()
    try:
        # The help topics repeat each other, so each paragraph is taken once.
        paragraphs = dict.fromkeys(" ".join(part.split()) for part in "\n\n".join(topics.values()).split("\n\n"))
        text = args.text.read_text(encoding="utf-8-sig") if args.text else "\n".join(paragraphs)
    except (OSError, UnicodeError) as error:
        parser.error(f"--text must be a UTF-8 file, got {args.text}: {error}")

    with needs_extra("transformers"):
        from transformers import AutoModelForCausalLM, AutoTokenizer

    device = "cuda" if torch.cuda.is_available() else "cpu"
    tokens = torch.tensor(AutoTokenizer.from_pretrained(MODEL)(text, verbose=False).input_ids, device=device)
    if len(tokens) < 2 * WINDOW:
        parser.error(f"--text must have at least {2 * WINDOW} tokens, got {len(tokens)}")
    seen, held_out = map(sample_windows, tokens.chunk(2), (args.tokens, args.held_out_tokens))
    pruner = Pruner(AutoModelForCausalLM.from_pretrained(MODEL).to(device))
    # GPT-2's tokens are numbered roughly by frequency.
    vocabulary = torch.cat([torch.arange(COMMON_TOKENS, device=device), tokens.chunk(2)[0]]).unique()
    loss = functools.partial(pruner.loss, windows=seen, vocabulary=vocabulary)
    usual = importances(loss, pruner.shares)
    start_sizes = torch.linspace(1, COMPARED_SIZES[-1], args.pop_size // 2)

    def objective(params):
        mask = torch.cat([torch.tensor(params[name]).flatten() for name in pruner.variables]).float()
        size = float(mask @ pruner.shares)
        # A mask that is too small is infeasible whatever its loss, so the model need not run.
        return [loss(mask) if size >= SMALLEST_SIZE else math.inf, size], [SMALLEST_SIZE - size]

    result = MOCSOPOptimizer(
        pointwise(objective),
        variables=pruner.variables,
        n_obj=2,
        objective_names=["log_perplexity", "parameters_kept"],
        initial=torch.stack([most_important(one, pruner.shares, size) for one in usual for size in start_sizes]),
        pop_size=args.pop_size,
        keep_best=True,
        seed=args.seed,
        log_dir=args.log_dir,
    ).run(args.max_evals)

    def perplexity(mask):
        return math.exp(pruner.loss(mask, held_out))

    print(f"Perplexity on held-out text; unpruned: {perplexity(torch.ones_like(pruner.shares)):.1f}")
    print("at most       searched  by importance  per parameter")
    for size in COMPARED_SIZES:
        best = result.f[:, 0].masked_fill(result.f[:, 1] > size + ROUNDING, math.inf).argmin()
        masks = [result.x[best].cpu(), *(most_important(one, pruner.shares, size) for one in usual)]
        print(f"{size:7.0%}", *(f"{perplexity(mask):8.1f} ({mask @ pruner.shares:.0%})" for mask in masks))


if __name__ == "__main__":
    main()
