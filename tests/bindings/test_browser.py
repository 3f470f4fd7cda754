"""The AudioWorklet node and the demonstration page, in real Chromium."""

import base64
import importlib.util
import json
import re

import numpy as np
import pytest

from simulation.live_room import Room
from simulation.sound_server import wait_until
from tests.bindings.tools import need, python_canceller, short_call
from tests.live.command import lacks
from tools.agreement import MOST_STEPS, steps_apart

pytestmark = pytest.mark.linux
PHONE = {"width": 320, "height": 640}
RENDER = """async ({ rate, options, mic, ref }) => {
    const { EchoCancellerNode } = await import("/node_modules/subband-aec/index.js");
    const context = new OfflineAudioContext(1, mic[0].length, rate);
    const node = await EchoCancellerNode.create(context, options);
    for (const [channels, input] of [[mic, node], [ref, node.reference]].filter(([channels]) => channels.length)) {
        const buffer = context.createBuffer(channels.length, mic[0].length, rate);
        channels.forEach((samples, channel) => buffer.getChannelData(channel).set(samples));
        const source = new AudioBufferSourceNode(context, { buffer });
        source.connect(input);
        source.start();
    }
    node.connect(context.destination);
    let stats;
    context.suspend(2.5).then(async () => (stats = await node.getStats())).then(() => context.resume());
    const out = (await context.startRendering()).getChannelData(0);
    return { out: btoa(Array.from(new Uint8Array(out.buffer), byte => String.fromCharCode(byte)).join("")), stats,
        latency: node.latencySamples };
}"""


@pytest.fixture(scope="module")
def browser():
    need("chromium")
    if not all(map(importlib.util.find_spec, ("playwright", "pesq"))):
        lacks("the extra `browser`")
    return importlib.import_module("simulation.browser")


def render(page, mic, ref, **options):

    sounds = {"mic": [row.tolist() for row in mic], "ref": [row.tolist() for row in ref]}
    result = page.evaluate(
        f"text => ({RENDER})(JSON.parse(text))", json.dumps({"rate": 16000, "options": options, **sounds})
    )
    return np.frombuffer(base64.b64decode(result["out"]), np.float32), result["stats"], result["latency"]


def test_the_node_gives_pythons_output_whatever_is_connected(browser, npm_project):
    (mic, ref), (stereo_mic, stereo_ref) = short_call(), short_call(channels=2)
    cases = [
        ([stereo_mic], stereo_ref.T, {}, ("default", 16000, 2), (stereo_mic, stereo_ref)),
        ([2 * mic, 0 * mic], [ref], {"preset": "denoise"}, ("denoise", 16000, 2), (mic, np.column_stack([ref, ref]))),
        ([2 * mic, 0 * mic], [0 * ref, 2 * ref], {"refChannels": 1}, ("default", 16000, 1), (mic, ref)),
        ([mic], [], {"preset": "linear"}, ("linear", 16000, 2), (mic, 0 * stereo_ref)),
    ]
    with browser.open_page(npm_project, "") as page:
        assert not page.evaluate("crossOriginIsolated")
        for mic_channels, ref_channels, options, made_with, sounds in cases:
            python = python_canceller(*made_with)
            out, stats, latency = render(page, mic_channels, ref_channels, **options)
            assert steps_apart(out, python.process(*sounds)) <= MOST_STEPS
            assert (stats["state"], latency) == (python.stats.state, python.latency_samples)


def test_the_node_explains_a_wrong_rate_and_never_leaves_a_question_unanswered(browser, npm_project):
    script = """async () => {
        const { EchoCancellerNode } = await import("/node_modules/subband-aec/index.js");
        const context = new AudioContext({ sampleRate: 48000 });
        const [one, other] = await Promise.all([1, 2].map(() => EchoCancellerNode.create(context)));
        one.reset();
        const answers = [(await one.getStats()).state, one.getStats().catch(String)];
        one.close();
        await context.close();
        answers.push(other.getStats().catch(String));
        answers.push(EchoCancellerNode.create(new AudioContext({ sampleRate: 96000 })).catch(String));
        return Promise.all(answers);
    }"""
    with browser.open_page(npm_project, "") as page:
        state, closed, context_closed, wrong_rate = page.evaluate(script)
    assert state == "idle" and "is closed" in closed and "is closed" in context_closed
    assert "sampleRate 96000" in wrong_rate and "new AudioContext({ sampleRate: 48000 })" in wrong_rate


@pytest.mark.parametrize(("allows_mic", "words"), [(False, "was refused. Allow it"), (True, "No microphone")])
def test_the_page_explains_a_microphone_that_it_cannot_have(browser, web_sdk, server, allows_mic, words):
    if allows_mic:
        server.unplug("mic")
    with browser.open_page(web_sdk, "demo/", server.env, allows_mic) as page:
        browser.wait_for_status(page, "Ready")
        page.get_by_role("button", name="Start the call").press("Space")
        browser.wait_for_status(page, words)
        assert page.locator("button:focus").inner_text() == "Start the call"


def test_a_call_on_the_page_loses_its_echo_and_keeps_the_voice(browser, web_sdk, server):
    room, errors, requests = Room(server), [], []
    with browser.open_page(web_sdk, "demo/", server.env) as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size(PHONE)
        figures = browser.demonstration_call(page, room)
        assert figures["ours"]["ERLE"] > 40 and figures["ours"]["PESQ"] > 3.5
        assert figures["browser"]["ERLE"] > 10 and figures["browser"]["PESQ"] < figures["ours"]["PESQ"] - 1
        shown_db = int(re.match(r"(\d+) dB quieter", page.locator("#ours p").inner_text())[1])
        assert shown_db > 40
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        wait_until(lambda: server.pactl("list", "short", "source-outputs").count("\n") == 1, "the microphone's release")

        page.keyboard.press("Tab")
        page.keyboard.press("Space")
        page.wait_for_function("document.querySelector('#plain audio').currentTime > 0")

        page.get_by_role("button", name="Start the call").press("Enter")
        page.wait_for_function("document.querySelector('#plain meter').value > -40")
        page.keyboard.press("Enter")
        browser.wait_for_status(page, "Done")
        assert 0 < len(browser.recording(page, "ours")) < 5 * 48000
        assert not errors and all(
            page.url.removesuffix("demo/") in url for url in requests if not url.startswith("data:")
        )
