/** "denoise" also turns the room's noise down. "linear" is the adaptive filter alone. Others were built in. */
export type Preset = "default" | "denoise" | "linear" | (string & {});

export interface Options {
  /** 8000, 16000, 24000, 32000, 44100 or 48000, for the microphone and the reference alike. */
  sampleRate: number;
  /** "default" if left out. */
  preset?: Preset;
  /** The channels of the reference, which is what the loudspeaker plays. 1 if left out, but 2 in a node. */
  refChannels?: 1 | 2;
}

/** How a call is going. */
export interface Stats {
  /** Echo removed, over about the last second of far-end sound. Double talk lowers it. */
  erleDb: number;
  /** From the reference to the echo's peak. */
  delayMs: number;
  /** How fast that delay changes, in parts per million. Positive when it grows. */
  driftPpm: number;
  echoFound: boolean;
  /** "idle" before any far-end sound, "cancelling" while echo is being removed, and else "searching". */
  state: "idle" | "searching" | "cancelling";
  /** Why echo is getting through, and what to do. Show or log it; its wording may change. */
  problem: string | null;
}

/** Removes the loudspeaker's sound from a microphone, a block at a time. Use one for each call. */
export class EchoCanceller {
  private constructor();
  /** Rejects with a TypeError or RangeError that says what is wrong with the options. */
  static create(options: Options): Promise<EchoCanceller>;

  /**
   * Returns `mic` without the echo of `ref`, in `out` if that is given. `out` may be `mic`.
   *
   * Blocks may have any length, and `ref` has its channels interleaved. Floats have their full scale at 1. The
   * reference must get here no later than its echo does, and at most a second earlier.
   */
  process(mic: Float32Array, ref: Float32Array, out?: Float32Array): Float32Array;
  process(mic: Int16Array, ref: Int16Array, out?: Int16Array): Int16Array;
  /** Forget the call so far. */
  reset(): void;

  readonly sampleRate: number;
  readonly refChannels: 1 | 2;
  /** The output lags the microphone by exactly this. */
  readonly latencySamples: number;
  readonly stats: Stats;
  /** From 0 to 1: that the last block holds the voice of someone in the room. null without the suppressor. */
  readonly voiceProbability: number | null;
}

/** The type of AudioWorkletNode, so that a project for Node needs none of the browser's types. */
type BrowserClass<Name extends string> = typeof globalThis extends Record<Name, { prototype: infer T }> ? T : object;
declare const BrowserNode: new () => BrowserClass<"AudioWorkletNode">;

/** A canceller on a page's audio thread. Connect the microphone to it. Its output is the clean microphone, in mono. */
export class EchoCancellerNode extends BrowserNode {
  private constructor();
  /** The context's rate must be one that `Options` lists: make it with `new AudioContext({ sampleRate: 48000 })`. */
  static create(
    context: BrowserClass<"BaseAudioContext">,
    options?: Omit<Options, "sampleRate">,
  ): Promise<EchoCancellerNode>;

  /** Connect to this whatever you also connect to the loudspeaker. It feeds the node's second input. */
  readonly reference: BrowserClass<"AudioNode">;
  /** The output lags the microphone by exactly this. */
  readonly latencySamples: number;
  /** Asks the audio thread. Rejects once the node or its context is closed. */
  getStats(): Promise<Stats & Pick<EchoCanceller, "voiceProbability">>;
  /** Forget the call so far. */
  reset(): void;
  /** Disconnect the node and stop its work, for good. */
  close(): void;
}
