// One call: plays the far end, and records the microphone three ways at once.
import { EchoCancellerNode } from "../index.js";

const SAMPLE_RATE = 48000;
const SETTLING_MS = 1000; // A browser's buffers for a new microphone take a moment to find their depth.

export class Call {
  analysers = {}; // For each way that is recorded.
  seconds = 0;
  #context = new AudioContext({ sampleRate: SAMPLE_RATE });
  #streams = [];
  #startTime = 0;
  #isOver = false;
  #stopped = new Promise((resolve) => {
    this.stop = () => resolve(null);
  });

  get progress() {
    return Math.min((this.#context.currentTime - this.#startTime) / this.seconds, 1);
  }

  // Resolves at the end of the call, or with null if it is stopped before it begins.
  async run(onBegin) {
    try {
      const parts = await Promise.race([this.#prepare(), this.#stopped]);
      return parts && (await this.#record(parts, onBegin));
    } finally {
      this.#isOver = true;
      for (const stream of this.#streams) release(stream);
      this.#context.close();
    }
  }

  async #prepare() {
    const context = this.#context;
    const canceller = await EchoCancellerNode.create(context);
    await context.audioWorklet.addModule(new URL("./recorder.js", import.meta.url));
    const file = await fetch(new URL("./far-end.wav", import.meta.url));
    const farEnd = new AudioBufferSourceNode(context, {
      buffer: await context.decodeAudioData(await file.arrayBuffer()),
    });
    this.seconds = farEnd.buffer.duration;
    const { plain, cancelled } = await this.#openMicrophone();
    const microphone = context.createMediaStreamSource(plain);

    // This is all that a page needs in order to use the canceller.
    microphone.connect(canceller);
    farEnd.connect(canceller.reference);
    farEnd.connect(context.destination);

    const sources = { plain: microphone, ours: canceller };
    if (cancelled) sources.browser = context.createMediaStreamSource(cancelled);
    await new Promise((resolve) => setTimeout(resolve, SETTLING_MS));
    return { sources, farEnd, track: plain.getAudioTracks()[0] };
  }

  async #openMicrophone() {
    const plain = await this.#open(false);
    const cancelled = await this.#open(true).catch(() => null);
    if (cancelled && delivers(plain, false) && delivers(cancelled, true)) return { plain, cancelled };
    // In some browsers a second stream ends the first, or changes its settings.
    for (const stream of this.#streams) release(stream);
    return { plain: await this.#open(false) };
  }

  async #open(echoCancellation) {
    if (this.#isOver) throw new Error("The call was stopped.");
    const audio = { echoCancellation, noiseSuppression: false, autoGainControl: false };
    const stream = await navigator.mediaDevices.getUserMedia({ audio });
    this.#streams.push(stream);
    if (this.#isOver) release(stream); // It was allowed only after the call was stopped.
    return stream;
  }

  async #record({ sources, farEnd, track }, onBegin) {
    const context = this.#context;
    const names = Object.keys(sources);
    const recorder = new AudioWorkletNode(context, "recorder", {
      numberOfInputs: names.length,
      channelCount: 1,
      channelCountMode: "explicit",
      processorOptions: { frames: farEnd.buffer.length },
    });
    for (const [input, name] of names.entries()) {
      this.analysers[name] = new AnalyserNode(context, { fftSize: 1024, smoothingTimeConstant: 0 });
      sources[name].connect(this.analysers[name]).connect(recorder, 0, input);
    }
    recorder.connect(context.destination); // Its output is silent, but some browsers run only what is connected.
    farEnd.start();
    this.#startTime = context.currentTime;
    onBegin();
    await Promise.race([next(farEnd, "ended"), next(track, "ended"), this.#stopped]);
    farEnd.stop();
    const finished = next(recorder.port, "message");
    recorder.port.start();
    recorder.port.postMessage("finish");
    const { data } = await finished;
    return {
      recordings: Object.fromEntries(names.map((name, input) => [name, data[input]])),
      sampleRate: context.sampleRate,
      stats: await sources.ours.getStats(),
      lostMicrophone: track.readyState === "ended",
    };
  }
}

// A failure, in words for the user.
export function explain(error) {
  if (!window.isSecureContext)
    return "Browsers give the microphone only to a page on https or localhost. Open it there.";
  const known = {
    NotAllowedError:
      "The microphone was refused. Allow it in this site's settings, by the address bar, and start again.",
    NotFoundError: "No microphone was found. Plug one in, and start again.",
    NotReadableError: "The microphone would not open. Close other programs that use it, and start again.",
  };
  return known[error.name] ?? `The call could not be made. ${error.message}`;
}

function delivers(stream, echoCancellation) {
  const [track] = stream.getAudioTracks();
  return (
    track.readyState === "live" && !track.muted && Boolean(track.getSettings().echoCancellation) === echoCancellation
  );
}

function release(stream) {
  for (const track of stream.getTracks()) track.stop();
}

function next(target, type) {
  return new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));
}
