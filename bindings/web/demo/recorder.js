// Records each of its inputs on the audio thread, and hands the recordings over when it gets a message.
class Recorder extends AudioWorkletProcessor {
  #recordings;
  #length = 0;
  #isFinished = false;

  constructor({ numberOfInputs, processorOptions: { frames } }) {
    super();
    this.#recordings = Array.from({ length: numberOfInputs }, () => new Float32Array(frames));
    this.port.onmessage = () => {
      this.#isFinished = true;
      this.port.postMessage(this.#recordings.map((samples) => samples.slice(0, this.#length)));
    };
  }

  process(inputs, outputs) {
    const frames = outputs[0][0].length;
    if (this.#length + frames <= this.#recordings[0].length) {
      for (let input = 0; input < inputs.length; input++) {
        if (inputs[input].length) this.#recordings[input].set(inputs[input][0], this.#length);
      }
      this.#length += frames;
    }
    return !this.#isFinished;
  }
}

registerProcessor("recorder", Recorder);
