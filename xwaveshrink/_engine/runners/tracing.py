"""Sorting an input's tasks into those that every pass repeats, and those that run only once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from dask.task_spec import GraphNode

from .chunking import MANY_CHUNKS
from .nodes import Graph, Key, as_nodes, narrow_reads, repeatable

Index = tuple[int, ...]


class Recipe(NamedTuple):
    """Some of the input's nodes, which one task calls in order."""

    steps: tuple[tuple[Key, GraphNode], ...]
    needs: tuple[Key, ...]

    @classmethod
    def of(cls, key: Key, node: GraphNode, parts: Mapping[Key, "Recipe"]) -> "Recipe":
        """`parts` make values that only this node needs."""
        needs = [need for need in node.dependencies if need not in parts]
        needs += (need for part in parts.values() for need in part.needs)
        steps = (step for part in parts.values() for step in part.steps)
        return cls((*steps, (key, node)), tuple(dict.fromkeys(needs)))

    def run(self, values: Graph) -> Any:
        """The last step's value. It empties the `values` of its needs as it is done with them."""
        last_user = {need: key for key, node in self.steps for need in node.dependencies}
        for key, node in self.steps:
            values[key] = node(
                {k: values.pop(k) if last_user[k] == key else values[k] for k in node.dependencies}
            )
        return values.pop(key)


def follow(recipe: Recipe, *values: Any) -> Any:
    """Any of `values` beyond the recipe's needs were only waited for."""
    return recipe.run(dict(zip(recipe.needs, values, strict=False)))


class Trace(NamedTuple):
    kept: Graph  # data, and what is not safe to repeat with all that it needs, under their own keys
    shared: dict[Key, Recipe]  # what feeds a series from end to end, as a mean or an open file does
    streamed: dict[Key, Recipe]
    batches: dict[Key, frozenset[Index]]  # which batches each of the streamed feeds


class _Use(NamedTuple):
    """Which chunks a task feeds: those of these batches, from a first to a last along them."""

    batches: frozenset[Index]
    first: Index
    last: Index


def trace(graph: Graph, chunks: list[Key], batch_axes: int, stage: Callable[[Key], int]) -> Trace:
    """Follow the keys of an array's `chunks` back. Tasks of different stages are never joined."""
    nodes = as_nodes(graph)
    tasks = repeatable(nodes)
    tasks |= narrow_reads(tasks, chunks, stage)
    users: dict[Key, list[Key]] = {key: [] for key in _ancestry(chunks, tasks) if key in tasks}
    frontier = [key for key in chunks if key not in tasks]
    for key in users:
        for need in tasks[key].dependencies:
            if need in tasks:
                users[need].append(key)
            else:
                frontier.append(need)
    uses, shared = _uses(tasks, users, chunks, batch_axes)

    # Every task costs the scheduler time in every pass, so chains become one task. With chunks
    # enough to keep all workers busy, so does a chunk with the reads that only it needs.
    outputs, is_plentiful = set(chunks), len(chunks) >= MANY_CHUNKS // 2
    streamed: dict[Key, Recipe] = {}
    for key in reversed(uses):
        needs = [need for need in tasks[key].dependencies if need in uses]
        own = [
            n for n in needs if len(users[n]) == 1 and n not in outputs and stage(n) == stage(key)
        ]
        if len(needs) > 1:
            gathers = is_plentiful and key in outputs
            own = [n for n in own if gathers and uses.keys().isdisjoint(streamed[n].needs)]
        streamed[key] = Recipe.of(key, tasks[key], {need: streamed.pop(need) for need in own})
    return Trace(
        {key: graph[key] for key in _ancestry(frontier, nodes) if key in graph},
        {key: Recipe.of(key, tasks[key], {}) for key in _ancestry(shared, tasks) if key in tasks},
        streamed,
        {key: uses[key].batches for key in streamed},
    )


def _ancestry(keys: Iterable[Key], nodes: Mapping[Key, GraphNode]) -> Iterator[Key]:
    """The keys, and all that they need by way of `nodes`."""
    waiting, seen = list(keys), set()
    while waiting:
        if (key := waiting.pop()) not in seen:
            seen.add(key)
            yield key
            waiting += nodes[key].dependencies if key in nodes else ()


def _uses(
    tasks: Mapping[Key, GraphNode], users: Mapping[Key, list[Key]], chunks: list[Key], axes: int
) -> tuple[dict[Key, _Use], list[Key]]:
    """The use of each task that streams, with users first; and the tasks that are shared."""
    direct = {k: _Use(frozenset([k[1 : 1 + axes]]), k[1 + axes :], k[1 + axes :]) for k in chunks}
    ends = direct[chunks[0]].first, direct[chunks[-1]].last
    pending = {key: len(found) for key, found in users.items()}
    ready = [key for key, count in pending.items() if not count]
    uses: dict[Key, _Use] = {}
    shared = []
    for key in ready:
        found = [uses[user] for user in users[key] if user in uses]
        found += [direct[key]] if key in direct else []
        if found:
            use = found[0] if len(found) == 1 else _union(found)
            if use.first != use.last and (use.first, use.last) == ends:
                shared.append(key)
            else:
                uses[key] = use
        for need in tasks[key].dependencies:
            if need in pending:
                pending[need] -= 1
                if not pending[need]:
                    ready.append(need)
    return uses, shared


def _union(uses: list[_Use]) -> _Use:
    batches, firsts, lasts = zip(*uses, strict=True)
    return _Use(frozenset().union(*set(batches)), min(firsts), max(lasts))
