// The package's public classes. index.d.ts documents them.
import { Canceller, IMPORTS } from "./canceller.js";

let compiling;

// The engine is compiled once, and all cancellers share the result.
function engineModule() {
  compiling ??= readEngine()
    .then((bytes) => WebAssembly.compile(bytes))
    .catch((cause) => {
      compiling = undefined;
      const remedy = "It must lie beside index.js, and needs WebAssembly with SIMD.";
      throw new Error(`subband-aec could not load engine.wasm (${cause.message}). ${remedy}`, { cause });
    });
  return compiling;
}

async function readEngine() {
  const url = new URL("./engine.wasm", import.meta.url);
  if (url.protocol === "file:" && globalThis.process?.getBuiltinModule) {
    return process.getBuiltinModule("node:fs/promises").readFile(url); // Bundlers would try to follow an import.
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} gave the status ${response.status}`);
  return response.arrayBuffer();
}

export class EchoCanceller extends Canceller {
  static async create(options = {}) {
    if (typeof options !== "object") throw new TypeError("Give the options by name, as in { sampleRate: 48000 }.");
    return new EchoCanceller(await WebAssembly.instantiate(await engineModule(), IMPORTS), options);
  }
}

// Node and workers have no AudioWorkletNode, and must still be able to import this file.
export class EchoCancellerNode extends (globalThis.AudioWorkletNode ?? Object) {
  #latencySamples;
  #reference;
  #waitingForStats = [];
  #isClosed = false;

  static async create(context, { refChannels = 2, ...others } = {}) {
    if (!context?.audioWorklet) {
      throw new TypeError("Give an AudioContext, on a page that is served over https or from localhost.");
    }
    const options = { ...others, refChannels, sampleRate: context.sampleRate };
    // An error on the audio thread would reach nobody, so the options are tried here first.
    const { latencySamples } = await EchoCanceller.create(options).catch((error) => {
      if (/sample rate/.test(error.message))
        error.message += " Web Audio does so in new AudioContext({ sampleRate: 48000 }).";
      throw error;
    });
    await context.audioWorklet.addModule(new URL("./worklet.js", import.meta.url));
    const node = new EchoCancellerNode(context, "subband-aec", {
      numberOfInputs: 2,
      outputChannelCount: [1],
      channelCount: refChannels,
      channelCountMode: "explicit",
      processorOptions: { module: await engineModule(), options },
    });
    node.#latencySamples = latencySamples;
    node.#reference = new GainNode(context);
    node.#reference.connect(node, 0, 1);
    node.port.onmessage = ({ data }) => node.#waitingForStats.shift()?.resolve(data);
    context.addEventListener("statechange", node.#closeWithContext);
    return node;
  }

  get reference() {
    return this.#reference;
  }

  get latencySamples() {
    return this.#latencySamples;
  }

  getStats() {
    if (this.#isClosed) return Promise.reject(closedError());
    this.port.postMessage("stats");
    return new Promise((resolve, reject) => this.#waitingForStats.push({ resolve, reject }));
  }

  reset() {
    this.port.postMessage("reset");
  }

  close() {
    this.#isClosed = true;
    this.context.removeEventListener("statechange", this.#closeWithContext);
    this.#reference.disconnect();
    this.disconnect();
    this.port.postMessage("close");
    this.port.close();
    for (const { reject } of this.#waitingForStats.splice(0)) reject(closedError());
  }

  #closeWithContext = () => {
    if (this.context.state === "closed") this.close();
  };
}

function closedError() {
  return new Error("The node is closed. Ask for its statistics before you close it or its context.");
}
