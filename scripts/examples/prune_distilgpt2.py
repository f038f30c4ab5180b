"""Find a sparsity for each layer of distilgpt2 that trades perplexity against the weights kept.

    python scripts/examples/prune_distilgpt2.py [--text FILE]

Each of the 24 matrices in the transformer's blocks loses its smallest weights, without retraining. The search sees the
first half of the text; its front is compared with uniform sparsity on the second. Needs the extra `transformers`.
"""

import argparse
import math
import time
from pathlib import Path
from pydoc_data.topics import topics

import torch

from torchmocsop import MOCSOPOptimizer, pointwise
from torchmocsop._extras import needs_extra

MODEL = "distilbert/distilgpt2"
WINDOW = 64  # tokens
MOST_SPARSITY = 0.8


class Pruner:
    def __init__(self, model):
        self.model = model.eval().requires_grad_(False)
        self.weights = [weight for weight in model.transformer.h.parameters() if weight.ndim == 2]
        self.dense = [weight.clone() for weight in self.weights]
        # A sample of a matrix gives its quantiles well enough.
        self.magnitudes = [weight.flatten()[::17].abs().sort().values for weight in self.weights]

    def evaluate(self, sparsities, windows):
        """The log of the perplexity, and the share of the matrices' weights that is kept."""
        kept = 0
        layers = zip(sparsities.tolist(), self.weights, self.dense, self.magnitudes, strict=True)
        for sparsity, weight, dense, magnitudes in layers:
            weight.copy_(dense.hardshrink(magnitudes[int(sparsity * len(magnitudes))].item()))
            kept += (1 - sparsity) * weight.numel()
        loss = sum(self.model(part, labels=part, use_cache=False).loss * len(part) for part in windows.split(8))
        return loss.item() / len(windows), kept / sum(weight.numel() for weight in self.weights)


def sample_windows(tokens, count):
    """Evenly spaced windows of about `count` tokens in all."""
    windows = tokens.unfold(0, WINDOW, WINDOW)
    return windows[torch.linspace(0, len(windows) - 1, min(len(windows), max(1, count // WINDOW))).long()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--text", type=Path, help="a UTF-8 file; by default, Python's own help topics")
    parser.add_argument("--tokens", type=int, default=512, help="that the search sees")
    parser.add_argument("--held-out-tokens", type=int, default=2048)
    parser.add_argument("--pop-size", type=int, default=12)
    parser.add_argument("--max-evals", type=int, default=600)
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
    ones = torch.ones(len(pruner.weights))

    optimizer = MOCSOPOptimizer(
        pointwise(lambda sparsities: pruner.evaluate(sparsities, seen)),
        bounds=(0 * ones, MOST_SPARSITY * ones),
        n_obj=2,
        objective_names=["log_perplexity", "weights_kept"],
        initial=torch.linspace(0.1, 0.6, args.pop_size // 2).outer(ones),
        pop_size=args.pop_size,
        seed=args.seed,
        log_dir=args.log_dir,
    )
    result = optimizer.run(args.max_evals)

    print(f"Perplexity on held-out text; unpruned: {math.exp(pruner.evaluate(0 * ones, held_out)[0]):.1f}")
    print("kept  searched   uniform")
    for sparsities in result.x:
        searched, kept = pruner.evaluate(sparsities, held_out)
        uniform, _ = pruner.evaluate((1 - kept) * ones, held_out)
        print(f"{kept:4.0%} {math.exp(searched):9.1f} {math.exp(uniform):9.1f}")


if __name__ == "__main__":
    main()
