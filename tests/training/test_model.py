import importlib

import numpy as np
import pytest
from scipy.special import expit

from aec.dsp.suppressor.network import GAIN_ROWS, NOISE, WEIGHTS
from simulation.calls import call
from tests.dsp.suppressor import network_case
from training.examples import CHUNK, FEATURE_SCALE, FRAME, make_example
from training.pool import chunks

pytestmark = pytest.mark.linux


@pytest.fixture
def model(torch):
    torch.manual_seed(0)
    with torch.compiler.set_stance("force_eager"):
        yield importlib.import_module("training.model").Model()


def outputs_of(model, features, call_features, cuts=()):
    """As the engine gives them, with the memory carried over each cut."""
    import torch

    from training.model import MEMORY

    memory, pieces = torch.zeros(1, MEMORY), []
    for inputs in zip(np.split(features, cuts), np.split(call_features, cuts), strict=True):
        outputs, against_noise, memory = model(*(torch.tensor(one[:, None]).float() for one in inputs), memory)
        outputs[:, :, NOISE : NOISE + GAIN_ROWS] = against_noise
        pieces.append(outputs[:, 0].detach().numpy())
    return np.concatenate(pieces)


def test_gives_the_outputs_that_every_build_of_the_engine_is_tested_against(model, tmp_path):
    model.adopt(network_case.weights())
    outputs = outputs_of(model, *network_case.inputs())
    np.save(new := tmp_path / network_case.OUTPUTS.name, outputs.astype(np.float16))
    np.testing.assert_allclose(np.load(network_case.OUTPUTS), outputs, atol=5e-3, err_msg=f"The new ones are in {new}")


def test_agrees_with_the_engine_on_a_call_with_the_shipped_weights(model):
    example = make_example(call(seconds=4, voice_from_s=2, noise_db=-15))
    inputs = [example[name] / FEATURE_SCALE for name in ("features", "call_features")]
    model.adopt(network_case.as_the_engine_rounds(np.load(WEIGHTS)))
    outputs = outputs_of(model, *inputs, cuts=[64, 200])
    network_case.assert_agree(network_case.engine_outputs(np.load(WEIGHTS), *inputs), outputs)
    model.adopt(np.load(WEIGHTS))
    assert np.abs(expit(outputs_of(model, *inputs)) - expit(outputs)).mean() < 0.005  # What the rounding costs.


def test_exports_what_it_has_adopted(model):
    exported = model.export()
    assert {name: array.shape for name, array in exported.items()} == {
        name: array.shape for name, array in np.load(WEIGHTS).items()
    }
    other = type(model)()
    other.adopt(exported)
    np.testing.assert_equal(other.export(), exported)


def test_a_step_keeps_every_tensor_on_the_models_device(model, torch):
    """PyTorch's device `meta` computes nothing, but like a GPU it refuses to mix with the processor's tensors."""
    from training.fit import as_bytes
    from training.model import MEMORY
    from training.step import forward

    frames = torch.from_numpy(as_bytes(make_example(call(seconds=1))))[:, None]
    terms, _ = forward(model.to("meta"), frames.to("meta"), torch.zeros(1, MEMORY, device="meta"))
    assert terms.device.type == "meta"
    assert terms.requires_grad


def test_the_networks_get_each_field_of_each_call_and_its_own_memory(torch):
    from training.fit import as_bytes, play
    from training.step import _fields

    examples = [make_example(call(seconds=2, voice_from_s=start_s)) for start_s in (0.2, 1)]
    memory, seen = torch.ones(2, 1), []

    def count_chunks(frames, counts):
        seen.append((_fields(frames), counts.ravel().tolist()))
        return counts + 1

    tensors = [torch.from_numpy(as_bytes(example)) for example in examples]
    steps = list(chunks(tensors, 2, 2, 2, np.random.default_rng(0)))
    for step in steps:
        play(count_chunks, step, memory)
    assert [counts for _, counts in seen] == [[0, 0], [1, 1], [2, 2]] * 2
    for number, (step, (fields, _)) in enumerate(zip(steps, seen, strict=True)):
        for example, place in zip(examples, steps[0].places, strict=True):
            got = {name: field[:, list(step.places).index(place)].numpy() for name, field in fields.items()}
            chunk = example[number % 3 * CHUNK :][:CHUNK]
            np.testing.assert_equal(got, {name: chunk[name] for name in FRAME.names})
