// The audio thread's side of an EchoCancellerNode.
// In the package, canceller.js stands in place of this import, since bundlers copy a worklet without what it imports.
import { Canceller, IMPORTS } from "./canceller.js";

class EchoCancellerProcessor extends AudioWorkletProcessor {
  #canceller;
  #ref = new Float32Array(0);
  #isClosed = false;

  constructor({ processorOptions: { module, options } }) {
    super();
    this.#canceller = new Canceller(new WebAssembly.Instance(module, IMPORTS), options);
    this.port.onmessage = ({ data }) => {
      if (data === "reset") this.#canceller.reset();
      if (data === "close") this.#isClosed = true;
      if (data === "stats") {
        this.port.postMessage({ ...this.#canceller.stats, voiceProbability: this.#canceller.voiceProbability });
      }
    };
  }

  // Each input has the reference's number of channels, or none while nothing plays into it.
  process(inputs, outputs) {
    const mic = inputs[0];
    const ref = inputs[1];
    const out = outputs[0][0];
    const channels = this.#canceller.refChannels;
    if (this.#ref.length !== out.length * channels) this.#ref = new Float32Array(out.length * channels); // Once.
    out.fill(0);
    this.#ref.fill(0);
    for (let channel = 0; channel < mic.length; channel++) {
      for (let i = 0; i < out.length; i++) out[i] += mic[channel][i] / mic.length;
    }
    for (let channel = 0; channel < ref.length; channel++) {
      for (let i = 0; i < out.length; i++) this.#ref[i * channels + channel] = ref[channel][i];
    }
    this.#canceller.process(out, this.#ref, out);
    return !this.#isClosed;
  }
}

registerProcessor("subband-aec", EchoCancellerProcessor);
