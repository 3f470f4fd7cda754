// The package as TypeScript sees it. CI has the compiler check this file, and does not run it.
import { EchoCanceller, EchoCancellerNode, type Stats } from "../../bindings/web/index.js";

const canceller = await EchoCanceller.create({ sampleRate: 16000, preset: "denoise", refChannels: 2 });
export const floats: Float32Array = canceller.process(new Float32Array(160), new Float32Array(320));
export const integers: Int16Array = canceller.process(new Int16Array(160), new Int16Array(320), new Int16Array(160));
export const problem: string | null = canceller.stats.problem;
// @ts-expect-error The blocks must be of one type.
canceller.process(new Float32Array(160), new Int16Array(320));
// @ts-expect-error The rate must be given.
await EchoCanceller.create({});

const context = new AudioContext({ sampleRate: 48000 });
const node = await EchoCancellerNode.create(context, { preset: "own" });
new OscillatorNode(context).connect(node.reference);
new OscillatorNode(context).connect(node).connect(context.createMediaStreamDestination());
export const stats: Stats = await node.getStats();
// @ts-expect-error A node takes its rate from the context.
await EchoCancellerNode.create(context, { sampleRate: 16000 });
