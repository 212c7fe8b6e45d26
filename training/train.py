"""Make the weights in xwaveshrink/_noise/weights again: python training/train.py [JUDGE ...]

It needs the extra `train`, and about an hour of one core. Everything is seeded, and nothing but
the simulators in this folder is seen. Another processor may round differently, and then gives
other weights that are as good.
"""

import argparse
import pickle
import warnings
from functools import partial
from pathlib import Path

import close_calls
import colour
import fields
import numpy as np
import series
import strength
import torch

from examples import examples

WEIGHTS = Path(__file__).parents[1] / "xwaveshrink" / "_noise" / "weights"
# Who learns, with how many networks, for how many epochs, and from
# how many shards of which kinds of example.
JUDGES = {
    "series": (colour, 4, 21, {series: 64, close_calls.Series: 26, close_calls.Speckled: 2}),
    "fields": (colour, 1, 36, {fields: 18, close_calls.Fields: 5}),
    "strength": (
        strength,
        3,
        40,
        {
            strength.examples: 12,
            strength.patch_clamp_examples: 2,
            strength.plain_examples: 4,
            strength.peaked_examples: 1,
        },
    ),
}
_BATCHES = 100  # in a shard
_HELD_OUT = 1  # shards


def shard(name, number, cache):
    file = cache and cache / name / f"{number}.pkl"
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    sources = [source for source, count in JUDGES[name][-1].items() for _ in range(count)]
    make = sources[number] if name == "strength" else partial(examples, sources[number])
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        batches = [make((number, index)) for index in range(_BATCHES)]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(batches))
    return batches


def train(name, cache):
    judge, members, epochs, shards = JUDGES[name]
    batches = [
        batch for number in range(sum(shards.values())) for batch in shard(name, number, cache)
    ]
    held_out = _HELD_OUT * _BATCHES
    panel = []
    for seed in range(members):
        torch.manual_seed(seed)
        panel.append(judge.trained(batches[held_out:], epochs))
        print(f"{name} {seed}, on simulations that were held out:")
        judge.report(panel[-1], batches[:held_out])
    halved = {key: np.stack([weights[key] for weights in panel]).astype("f2") for key in panel[0]}
    np.savez_compressed(WEIGHTS / f"{name}.npz", **halved)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("judges", nargs="*", default=JUDGES, help=f"of {', '.join(JUDGES)}")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the simulated examples")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in arguments.judges:
        train(name, arguments.cache)
