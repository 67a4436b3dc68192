"""The trainer, against a loss written out in float64 and against data from a known model."""

import copy
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from twin import UserModelTwin, unit

from index_builder._training import Sequences, Trainer, batches, designs_for, trainer
from index_builder._training.loss import gradient_of
from index_builder._training.network import ItemTables, Network
from offerset import _native


def sequences_of(users, items):
    starts = np.cumsum([0, *map(len, users)])
    return Sequences(starts, np.concatenate(users).astype(np.int32), items)


def random_users(rng, lengths, items):
    return [rng.permutation(items)[:length] for length in lengths]


def loss_of(tables, network, design, users):
    """Every example's loss over the whole catalog, one at a time."""
    values, gates = np.split(np.vstack([network.layer, network.bias]).T, 2)
    twin = UserModelTwin(
        {
            "decays": 1 / (1 + np.exp(-network.decay_logits)),
            "mix": network.mix,
            "gates": gates,
            "values": values,
            "output": 0.1 * network.output,
            "blends": np.exp(network.log_blends),
            "weights": np.exp(network.log_weights),
        }
    )
    entries, total = tables.items + 0.5 * tables.corrections, 0
    for items in users:
        for cut in range(1, len(items)):
            types, weights = twin.types(entries[items[:cut]])
            scores = np.exp(unit(tables.items) @ types.T / design.sigma + tables.prior) @ weights
            scores[items[:cut]] = 0
            targets = items[cut : cut + design.horizon]
            shares = np.exp(-2 * np.arange(len(targets)) / design.horizon)
            total -= np.average(np.log(scores[targets] / scores.sum()), weights=shares)
    return total


@pytest.mark.parametrize(("shape", "horizon"), [(0, 4), (1, 1), (1, 3)])
def test_gradients_against_finite_differences(shape, horizon):
    rng, items, dim = np.random.default_rng(0), 30, 5
    users = random_users(rng, [1, 2, 5, 21], items)
    sequences = sequences_of(users, items)
    design = replace(designs_for(sequences, dim, horizon)[shape], sigma=0.3, hidden=4 * shape)
    tables = ItemTables(*(rng.standard_normal((items, n), np.float32) for n in (dim, dim, 1)))
    network = Network.initial(design, dim, rng)
    for array in vars(network).values():
        array += 0.3 * rng.standard_normal(array.shape)

    runs = next(batches.endless_runs(sequences, 1000, np.inf, rng))
    histories, futures = batches.examples_of(runs, sequences.items, horizon)
    rivals = batches.RivalSampler(sequences, rng).draw(rng)  # so small a catalog is drawn whole
    found = gradient_of(
        tables, network, design.sigma, histories, futures, rivals, sequences.items, np.float32(1)
    )
    of_tables = ItemTables(*(np.zeros(array.shape) for array in vars(tables).values()))
    np.add.at(of_tables.items, *found.offered)
    np.add.at(of_tables.items, *found.history_vectors)
    np.add.at(of_tables.corrections, found.history_vectors[0], 0.5 * found.history_vectors[1])
    np.add.at(of_tables.prior, *found.prior)

    exact = [type(p)(*(a.astype(float) for a in vars(p).values())) for p in (tables, network)]
    assert found.loss == pytest.approx(loss_of(*exact, design, users), 1e-4)
    for group, gradients in enumerate((of_tables, found.network)):
        for name, gradient in vars(gradients).items():
            for direction in rng.standard_normal((3, *gradient.shape)):
                losses = []
                for step in (1e-6, -1e-6):
                    moved = copy.deepcopy(exact)
                    getattr(moved[group], name)[...] += step * direction
                    losses.append(loss_of(*moved, design, users))
                slope = (losses[0] - losses[1]) / 2e-6
                assert (gradient * direction).sum() == pytest.approx(slope, 2e-3, 1e-3), name


def test_an_epoch_has_every_example_once():
    rng = np.random.default_rng(0)
    users = random_users(rng, [1, 2, 9, 130, 17], 200)
    sequences, seen = sequences_of(users, 200), Counter()
    parts = batches.endless_runs(sequences, 30, np.inf, rng)
    while seen.total() < 154:
        histories, futures = batches.examples_of(next(parts), sequences.items, 2)
        for first, end, places, shares in zip(
            histories.first, histories.end, futures.places, futures.shares, strict=True
        ):
            seen[
                tuple(histories.items[first:end][-100:]), tuple(futures.items[places[shares > 0]])
            ] += 1
    cuts = [(items, cut) for items in users for cut in range(1, len(items))]
    assert seen == Counter((tuple(u[:cut][-100:]), tuple(u[cut : cut + 2])) for u, cut in cuts)


def test_rivals_estimate_the_whole_catalog():
    rng, items = np.random.default_rng(0), 2000
    sampler = batches.RivalSampler(sequences_of([rng.zipf(1.3, 100_000) % items], items), rng)
    weights = np.zeros(items)
    for _ in range(3000):
        np.add.at(weights, *sampler.draw(rng))
    assert weights[1] == 3000
    assert (weights / 3000).reshape(20, -1).mean(axis=1) == pytest.approx(1, abs=0.03)


def test_rows_left_alone_catch_up_with_a_dense_optimiser():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((6, 3), np.float32)
    dense, squares, optimiser = (
        table.astype(float),
        np.zeros(6),
        _native.RowOptimiser(table, 0.5, 0.1),
    )
    for step in range(1, 21):
        rows = rng.integers(6, size=3) if step < 20 else np.arange(6)
        gradients, summed = rng.standard_normal((len(rows), 3), np.float32), np.zeros((6, 3))
        optimiser.step([(rows[:1], gradients[:1]), (rows[1:], gradients[1:])], 0.1)
        np.add.at(summed, rows, gradients)
        squares = 0.99 * squares + 0.01 * np.square(summed).mean(axis=1)
        lengths = 0.1 / (np.sqrt(squares / (1 - 0.99**step)) + 0.1)
        dense = np.exp(-0.05) * dense - lengths[:, None] * summed
    assert table == pytest.approx(dense, abs=1e-4)
    with pytest.raises(ValueError, match="out of range"):
        optimiser.step([(np.array([-1]), gradients[:1])], 0.1)


def test_a_known_model_is_recovered_from_its_data():
    rng, items, sigma, weights = np.random.default_rng(0), 120, 0.2, np.array([1, 0.5, 0.15])
    vectors, prior = unit(rng.standard_normal((items, 8))), 0.7 * rng.standard_normal(items)
    attraction = np.exp(vectors @ vectors.T / sigma + prior)

    def chances(scores, history):
        scores[history] = 0
        return scores / scores.sum()

    def true_chances(history):
        return chances(weights[: len(history)] @ attraction[history[::-1][:3]], history)

    users = [[item] for item in rng.integers(items, size=4200)]
    for history in users:
        while len(history) < 9:
            history.append(rng.choice(items, p=true_chances(history)))
    sequences = sequences_of(users[200:], items)
    design = replace(designs_for(sequences, 8, 1)[0], types=3, blend=1e-3, sigma=sigma, dropout=0)
    training = Trainer(sequences, design, np.zeros((items, 8), np.float32), seed=0)
    training.train(15)
    learned = training.learned()

    assert learned.user_model.weights == pytest.approx(weights, abs=0.06)
    assert np.corrcoef(learned.prior, prior)[0, 1] > 0.9
    cosines = [(own @ own.T)[np.triu_indices(items, 1)] for own in (vectors, learned.vectors)]
    assert np.corrcoef(*cosines)[0, 1] > 0.9
    twin, distances = UserModelTwin(learned.user_model._asdict()), []
    for history in users[:200]:
        types, own = twin.types(learned.history_vectors[history])
        scores = np.exp(learned.vectors @ types.T / sigma + learned.prior[:, None]) @ own
        distances.append(np.abs(chances(scores, history) - true_chances(history)).sum() / 2)
    assert np.mean(distances) < 0.12


def test_a_seed_gives_one_result_on_any_number_of_cores(monkeypatch):
    rng = np.random.default_rng(0)
    sequences = sequences_of(random_users(rng, rng.integers(1, 40, 100), 500), 500)

    def trained(cores, seed):
        monkeypatch.setattr(trainer, "cores", lambda: cores)
        training = Trainer(
            sequences, designs_for(sequences, 6, 3)[1], np.zeros((500, 6), "f4"), seed
        )
        training.train(3)
        learned = training.learned()
        arrays = (learned.vectors, learned.prior, learned.history_vectors, *learned.user_model)
        return b"".join(array.tobytes() for array in arrays)

    assert trained(1, 0) == trained(5, 0) != trained(5, 1)
