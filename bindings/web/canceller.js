// Calls the C library inside a WebAssembly instance. index.d.ts documents what is public.
// This also runs in an AudioWorklet, which has no fetch, TextEncoder or TextDecoder.

// What the instance takes from outside: exp, log, sin and the like.
export const IMPORTS = { env: Math };

const BLOCK_FRAMES = 4096; // A longer block is copied into the instance in parts.
const FLOAT_BYTES = 4;
const STATS_BYTES = 32; // The size of aec_stats.
const STATES = ["idle", "searching", "cancelling"];

export class Canceller {
  #c;
  #handle;
  #scratch; // The address of room for a result: the handle, or the statistics.
  #floats;
  #integers;
  #voiceProbability;
  #sampleRate;
  #refChannels;

  constructor(instance, { sampleRate, preset = "default", refChannels = 1, ...unknown } = {}) {
    if (!(instance instanceof WebAssembly.Instance)) {
      throw new TypeError("Make a canceller with `await EchoCanceller.create({ sampleRate })`.");
    }
    for (const name of Object.keys(unknown)) {
      throw new TypeError(`There is no option ${name}. The options are sampleRate, preset and refChannels.`);
    }
    this.#c = instance.exports;
    this.#sampleRate = wholeNumber("sampleRate", sampleRate);
    this.#refChannels = wholeNumber("refChannels", refChannels);
    this.#scratch = this.#c.malloc(STATS_BYTES);
    const samples = this.#c.malloc(3 * BLOCK_FRAMES * FLOAT_BYTES); // The microphone, then up to two channels.
    const status = this.#c.aec_create(this.#findPreset(preset), sampleRate, refChannels, this.#scratch);
    if (status) {
      const message = this.#text(this.#c.aec_status_message(status));
      throw new RangeError(
        `Cannot make a canceller with sampleRate ${sampleRate} and refChannels ${refChannels}. ${message}`,
      );
    }
    // The memory grows no more, so these views stay valid.
    const { buffer } = this.#c.memory;
    this.#handle = new DataView(buffer).getUint32(this.#scratch, true);
    this.#floats = new Float32Array(buffer, samples, 3 * BLOCK_FRAMES);
    this.#integers = new Int16Array(buffer, samples, 3 * BLOCK_FRAMES);
    this.#voiceProbability = this.#c.aec_voice_probability(this.#handle);
  }

  // Given `out`, this makes no array, not even a view, so that an audio thread leaves nothing to collect.
  process(mic, ref, out) {
    const isFloat = mic instanceof Float32Array;
    const Samples = isFloat ? Float32Array : Int16Array;
    const channels = this.#refChannels;
    checkBlock("mic", mic, Samples, mic?.length);
    checkBlock("ref", ref, Samples, mic.length * channels);
    const clean = out ?? new Samples(mic.length);
    checkBlock("out", clean, Samples, mic.length);
    const inside = isFloat ? this.#floats : this.#integers;
    const run = isFloat ? this.#c.aec_process : this.#c.aec_process_int16;
    const refAddress = inside.byteOffset + BLOCK_FRAMES * inside.BYTES_PER_ELEMENT;
    for (let done = 0; done < mic.length; done += BLOCK_FRAMES) {
      const frames = Math.min(mic.length - done, BLOCK_FRAMES);
      copy(mic, done, inside, 0, frames);
      copy(ref, done * channels, inside, BLOCK_FRAMES, frames * channels);
      run(this.#handle, inside.byteOffset, refAddress, inside.byteOffset, frames);
      copy(inside, 0, clean, done, frames);
      const probability = this.#c.aec_voice_probability(this.#handle);
      this.#voiceProbability = done ? Math.max(probability, this.#voiceProbability) : probability;
    }
    return clean;
  }

  reset() {
    this.#c.aec_reset(this.#handle);
    this.#voiceProbability = this.#c.aec_voice_probability(this.#handle);
  }

  get sampleRate() {
    return this.#sampleRate;
  }

  get refChannels() {
    return this.#refChannels;
  }

  get latencySamples() {
    return this.#c.aec_latency_samples(this.#handle);
  }

  get voiceProbability() {
    return this.#voiceProbability < 0 ? null : this.#voiceProbability;
  }

  get stats() {
    this.#c.aec_get_stats(this.#handle, this.#scratch, STATS_BYTES);
    const stats = new DataView(this.#c.memory.buffer, this.#scratch, STATS_BYTES);
    return {
      erleDb: stats.getFloat64(0, true),
      delayMs: stats.getFloat64(8, true),
      driftPpm: stats.getFloat64(16, true),
      echoFound: stats.getInt32(24, true) === 1,
      state: STATES[stats.getInt32(28, true)],
      problem: this.#text(this.#c.aec_problem(this.#handle)),
    };
  }

  // Returns the address of the library's own copy of the name.
  #findPreset(preset) {
    const names = [];
    while (this.#c.aec_preset_name(names.length)) names.push(this.#text(this.#c.aec_preset_name(names.length)));
    if (!names.includes(preset))
      throw new RangeError(`There is no preset "${preset}". Use one of: ${names.join(", ")}.`);
    return this.#c.aec_preset_name(names.indexOf(preset));
  }

  // Decodes a C string of UTF-8.
  #text(address) {
    if (!address) return null;
    const rest = new Uint8Array(this.#c.memory.buffer, address);
    const escapes = Array.from(rest.subarray(0, rest.indexOf(0)), (byte) => `%${byte.toString(16).padStart(2, "0")}`);
    return decodeURIComponent(escapes.join(""));
  }
}

function wholeNumber(name, value) {
  if (value !== (value | 0)) {
    throw new TypeError(
      `${name} is ${JSON.stringify(value)}, but must be a whole number, as in { sampleRate: 48000, refChannels: 1 }.`,
    );
  }
  return value;
}

function checkBlock(name, block, Samples, length) {
  if (!(block instanceof Samples)) {
    throw new TypeError(
      `${name} is ${block?.constructor?.name ?? block}, but the blocks must all be Float32Array or all Int16Array. ` +
        "For bytes of 16-bit audio, use new Int16Array(Uint8Array.from(bytes).buffer).",
    );
  }
  if (block.length !== length) {
    throw new RangeError(
      `${name} has ${block.length} samples, but must have ${length}. ` +
        "Give blocks of the same number of frames, and set refChannels to 2 for a stereo reference.",
    );
  }
}

function copy(source, from, target, to, count) {
  for (let i = 0; i < count; i++) target[to + i] = source[from + i];
}
