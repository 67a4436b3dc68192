"""The trainer, against a loss written out in float64 and against data from a known model."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from twin import UserModelTwin, unit

from index_builder._training import Sequences, Trainer, designs_for, trainer
from index_builder._training.parameters import Network, Parameters
from index_builder._training.sampling import endless_runs


def sequences_of(users, items):
    starts = np.cumsum([0, *map(len, users)])
    return Sequences(starts, np.concatenate(users).astype(np.int32), items)


def random_users(rng, lengths, items):
    return [rng.permutation(items)[:length] for length in lengths]


def loss_of(tables, design, users, worth=None):
    """Every example's loss over the whole catalog, one at a time. `worth` is by user and event."""
    network, _ = Network.within(tables.network, design, tables.items.shape[1])
    values, gates = np.split(np.vstack([network.layer, network.bias]).T, 2)
    twin = UserModelTwin(
        {
            "decays": 1 / (1 + np.exp(-network.decay_logits)),
            "mix": network.mix,
            "gates": gates,
            "values": values,
            "output": network.output,
            "blends": np.exp(network.log_blends),
            "weights": np.exp(network.log_weights),
        }
    )
    entries, total = tables.items + 0.5 * tables.corrections, 0
    for user, items in enumerate(users):
        for cut in range(1, len(items)):
            types, weights = twin.types(entries[items[:cut]])
            scores = (
                np.exp(unit(tables.items) @ types.T / design.sigma + tables.prior[:, None])
                @ weights
            )
            scores[items[:cut]] = 0
            targets = items[cut : cut + design.horizon]
            shares = np.exp(-2 * np.arange(len(targets)) / design.horizon)
            own = worth[user][cut : cut + design.horizon] if worth else 1
            total -= np.average(own * np.log(scores[targets] / scores.sum()), weights=shares)
    return total


@pytest.mark.parametrize(
    ("shape", "horizon", "weighted"), [(0, 4, True), (1, 1, False), (1, 3, False)]
)
def test_gradients_against_finite_differences(shape, horizon, weighted, instruction_set):
    rng, items, dim = np.random.default_rng(0), 30, 5
    users = random_users(rng, [1, 2, 5, 21], items)
    sequences, worth = sequences_of(users, items), None
    if weighted:
        worth = [rng.choice([0.25, 2], len(own)).astype("f4") for own in users]
        sequences = replace(sequences, weights=np.concatenate(worth))
    design = designs_for(sequences, dim, horizon)[shape]
    design = replace(design, sigma=0.3, hidden=4 * shape, dropout=0)
    given = Parameters.initial(np.zeros((items, dim), "f4"), np.zeros(items, "f4"), design, rng)
    for array in vars(given).values():
        array += 0.4 * rng.standard_normal(array.shape)

    # So small a log is one part, and all of its items are negative samples.
    runs = next(endless_runs(sequences, 1000, np.inf, rng))
    found = trainer.problem_of(given, sequences, design, rng).gradient(runs, 0)
    loss, of_network, entries, of_entries, choices, of_choices, of_priors = found
    gradient = Parameters(*(np.zeros(array.shape) for array in vars(given).values()))
    gradient.network += of_network[0]
    np.add.at(gradient.items, entries + choices, np.vstack([of_entries, of_choices]))
    np.add.at(gradient.corrections, entries, 0.5 * of_entries)
    np.add.at(gradient.prior, choices, of_priors[:, 0])

    def parts(of):
        return [of.items, of.corrections, of.prior, *Network.within(of.network, design, dim)[0]]

    exact = Parameters(*(array.astype(float) for array in vars(given).values()))
    assert loss == pytest.approx(loss_of(exact, design, users, worth), 1e-4)
    for number, own in enumerate(parts(gradient)):
        for direction in rng.standard_normal((3, *own.shape)):
            losses = []
            for step in (1e-6, -1e-6):
                moved = copy.deepcopy(exact)
                parts(moved)[number] += step * direction
                losses.append(loss_of(moved, design, users, worth))
            slope = (losses[0] - losses[1]) / 2e-6
            assert (own * direction).sum() == pytest.approx(slope, 2e-3, 2e-3), number


def test_an_epoch_has_every_example_once():
    rng = np.random.default_rng(0)
    sequences = sequences_of(random_users(rng, [1, 2, 9, 130, 17], 200), 200)
    parts, seen = endless_runs(sequences, 30, np.inf, rng), []
    while len(seen) < 154:
        seen += [(start, at, end) for start, *run, end in next(parts) for at in range(*run)]
    users = [(0, 1), (1, 3), (3, 12), (12, 142), (142, 159)]
    assert sorted(seen) == [
        (start, at, end) for start, end in users for at in range(start + 1, end)
    ]


def test_negative_samples_estimate_the_loss_over_the_whole_catalog():
    rng, items = np.random.default_rng(0), 2000
    sequences = sequences_of([[7, 8], rng.zipf(1.3, 100_000) % items], items)
    design = replace(designs_for(sequences, 4, 1)[0], sigma=0.5, dropout=0)
    vectors, prior = rng.standard_normal((items, 4), "f4"), rng.standard_normal(items, "f4")
    given = Parameters.initial(vectors, prior, design, rng)
    problem = trainer.problem_of(given, sequences, design, rng)
    found = [problem.gradient(np.array([[0, 1, 2, 2]]), seed) for seed in range(2000)]
    assert max(len(choices) for *_, choices, _, _ in found) <= 257
    estimate = np.mean([np.exp(loss) for loss, *_ in found])
    assert estimate == pytest.approx(np.exp(loss_of(given, design, [np.array([7, 8])])), 0.02)
    with pytest.raises(ValueError, match="out of range"):
        problem.gradient(np.array([[0, 1, 2, 10**6]]), 0)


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
